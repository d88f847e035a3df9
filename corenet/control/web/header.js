// The top bar: the state of the connection, the profile and Reset.

import { reporting } from "./alert.js";
import { Refusal, get, send } from "./api.js";
import { byId, element, patch, setText } from "./dom.js";

// Subscribers may be in the profile as well as on top of it, so both stay.
const RESET_PATH = "reset/sessions,journal,findings,faults";
const RESET_QUESTION =
  "Reset the core? It loses its sessions, journal, findings and faults. The profile, subscribers and devices stay.";

const profile = byId("profile");
let builtIn = [];
let isSwitching = false;

export async function loadProfiles() {
  builtIn = (await get("profiles")).items;
}

export function showConnection(isLive, error) {
  const reason = error instanceof Refusal ? `: ${error.message}` : "";
  setText(byId("connection"), isLive ? "Live" : `Offline, reconnecting${reason}`);
  byId("connection").className = `pill ${isLive ? "good" : "bad"}`;
  document.body.classList.toggle("offline", !isLive);
}

export function showStatus(status) {
  setText(byId("version"), status.version);
  setText(byId("emergency-case"), `Emergency case ${status.emergency_case}`);
  if (isSwitching) return;
  const option = ({ name, description }) => element("option", { value: name, title: description }, name);
  const isBuiltIn = builtIn.some(({ name }) => name === status.profile);
  const own = isBuiltIn ? [] : [element("option", { value: status.profile, disabled: true }, status.profile)];
  patch(profile, [...builtIn.map(option), ...own]);
  if (profile.value !== status.profile) profile.value = status.profile;
}

export function headerControls(onChange) {
  profile.onchange = reporting(async () => {
    isSwitching = true;
    try {
      await send("PUT", "profile", { extends: profile.value });
    } finally {
      isSwitching = false;
      onChange();
    }
  });
  byId("reset").onclick = reporting(() => confirm(RESET_QUESTION) && send("POST", RESET_PATH).finally(onChange));
}
