// The bar that places a call with the reference UE and gateway.

import { get, send } from "./api.js";
import { byId, pill } from "./dom.js";

const [scenario, placeButton, outcome] = ["scenario", "place-call", "call-outcome"].map(byId);

function inWords(call) {
  if (!call.connected) return [pill("Not connected", "bad"), ` ${call.problem ?? `result ${call.result}`}`];
  const addresses = [call.ipv4, call.ipv6].filter(Boolean).join(" and ");
  const words = [addresses, call.authenticated ? "authenticated" : "not authenticated"].filter(Boolean).join(", ");
  return [pill("Connected", call.problem ? "warning" : "good"), ` ${words}${call.problem ? `; ${call.problem}` : ""}`];
}

export async function loadScenarios() {
  const { items } = await get("scenarios");
  const chosen = scenario.value;
  scenario.replaceChildren(...items.map(({ name, title }) => new Option(title, name, false, name === chosen)));
}

export const clearOutcome = () => outcome.replaceChildren();

export function callForm(onPlaced) {
  byId("call-form").onsubmit = async (event) => {
    event.preventDefault();
    // Not `disabled`, which would take the keyboard's focus away.
    if (placeButton.ariaDisabled === "true") return;
    placeButton.ariaDisabled = true;
    outcome.replaceChildren(pill("Calling…"));
    try {
      const call = await send("POST", "calls", { scenario: scenario.value, detach: !byId("keep-session").checked });
      outcome.replaceChildren(...inWords(call));
      onPlaced(call);
    } catch (error) {
      outcome.replaceChildren(pill("Not placed", "bad"), ` ${error.message}`);
    } finally {
      placeButton.ariaDisabled = false;
    }
  };
}
