// The dialog that starts a network-initiated procedure on a session. Its fields come from the API's schemas.

import { get, send } from "./api.js";
import { byId, element, pill } from "./dom.js";

const [dialog, choice, description, fields, outcome] = ["dialog", "name", "help", "fields", "outcome"].map((part) =>
  byId(`procedure-${part}`),
);
let actions = [];
let session;

const chosen = () => actions.find(({ name }) => name === choice.value);

function showFields() {
  const { description: text, parameters } = chosen();
  description.textContent = text;
  const field = ([name, schema]) => element("label", {}, name, element("input", { name, title: schema.description ?? "" }));
  fields.replaceChildren(...Object.entries(parameters.properties).map(field));
  fields.hidden = !fields.children.length;
  outcome.replaceChildren();
}

/** A list or a map is typed as JSON. The API takes any other value as text. */
const valueOf = (text) => (/^[[{"]/.test(text) ? JSON.parse(text) : text);

function inWords({ timed_out: timedOut, answer, reason }) {
  return [timedOut ? pill("Timed out", "bad") : pill(answer ?? "Done"), ` ${reason}`];
}

export async function openActions(forSession) {
  session = forSession;
  actions = (await get("actions")).items;
  const earlier = choice.value;
  choice.replaceChildren(...actions.map(({ name }) => new Option(name, name, false, name === earlier)));
  byId("procedure-title").textContent = `Act on ${session.id}`;
  showFields();
  dialog.showModal();
}

choice.onchange = showFields;
byId("procedure-close").onclick = () => dialog.close();
byId("procedure-form").onsubmit = async (event) => {
  event.preventDefault();
  outcome.replaceChildren(pill("Waiting…"));
  try {
    const typed = [...fields.querySelectorAll("input")].filter((input) => input.value.trim());
    const parameters = Object.fromEntries(typed.map((input) => [input.name, valueOf(input.value.trim())]));
    outcome.replaceChildren(...inWords(await send("POST", `sessions/${session.id}/actions`, { action: choice.value, ...parameters })));
  } catch (error) {
    outcome.replaceChildren(pill("Not done", "bad"), ` ${error.message}`);
  }
};
