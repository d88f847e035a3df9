// The bearer token: from the address that the core printed, or from the user.

import { byId } from "./dom.js";

const KEY = "corenet-token";
const dialog = byId("token-dialog");
let answered = Promise.withResolvers();

export const token = () => sessionStorage.getItem(KEY);

/** Resolves when there is a token other than the one that was refused. */
export async function askForToken(refused) {
  if (token() !== refused) return;
  if (!dialog.open) {
    byId("token-problem").textContent = refused ? "The core refused that token." : "";
    dialog.showModal();
  }
  await answered.promise;
}

function keep(given) {
  sessionStorage.setItem(KEY, given);
  byId("token-form").reset();
  dialog.close();
  answered.resolve();
  answered = Promise.withResolvers();
}

function decoded(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text; // a token may hold a bare percent sign
  }
}

function takeFromAddress() {
  const [, given] = location.hash.match(/^#token=(.+)/) ?? [];
  if (!given) return;
  history.replaceState(null, "", location.pathname + location.search);
  if (/^[!-~]+$/.test(decoded(given))) keep(decoded(given));
}

byId("token-form").addEventListener("submit", (event) => {
  event.preventDefault();
  keep(byId("token").value.trim());
});
// Nothing works without the token, so Escape does not dismiss the question.
dialog.addEventListener("keydown", (event) => event.key === "Escape" && event.preventDefault());
addEventListener("hashchange", takeFromAddress);
takeFromAddress();
