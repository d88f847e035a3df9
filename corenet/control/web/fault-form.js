// The dialog that arms a fault. The core checks it, and its refusal is shown as it is.

import { send } from "./api.js";
import { byId, element } from "./dom.js";

/** `5` is a number and `{"hex": "00"}` a map. Anything that is not JSON, such as `ims` or `00101`, is text. */
function jsonOrText(text) {
  try {
    return JSON.parse(text);
  } catch {
    return text;
  }
}

const number = (name, label, properties) => ({ name, label, read: Number, type: "number", step: "any", ...properties });
const FIELD = { name: "field", label: "Field", required: true, placeholder: "Bearer Context.EBI" };

const ACTIONS = {
  reject: [
    "Answers a request with the code and does not serve it, or replaces an answer.",
    number("code", "Result code or cause", { required: true }),
    { name: "experimental", label: "3GPP experimental code", read: jsonOrText, choices: ["", "true", "false"] },
  ],
  delay: ["Holds the message back.", number("seconds", "Seconds", { required: true })],
  drop: ["Loses the message."],
  duplicate: ["Passes the message on twice."],
  set: [
    'The value is JSON or plain text: quote digits that are text, and write {"hex": "…"} for any octets.',
    FIELD,
    { name: "value", label: "Value", read: jsonOrText, required: true },
  ],
  remove: ["Leaves a field out. Dots reach into a group.", FIELD],
  corrupt: [
    "Inverts octets.",
    number("offset", "Offset", { placeholder: "random" }),
    number("length", "Length", { placeholder: "1" }),
  ],
  close: ["Closes the Diameter connection in place of passing the message on."],
  down: [
    "Takes a node down: at the first matching message, or at once if nothing is to be matched.",
    { name: "node", label: "Node", choices: ["aaa", "hss", "eir", "pgw", "pcrf", "dns"] },
    number("seconds", "Seconds", { placeholder: "until deleted" }),
  ],
};
const MATCH = [
  ...["interface", "message", "imsi", "imei"].map((name) => ({ name })),
  ...["emergency", "fields"].map((name) => ({ name, read: jsonOrText })),
];
const FREQUENCY = ["times", "probability"].map((name) => ({ name, read: Number }));

const [dialog, form] = [byId("fault-dialog"), byId("fault-form")];
const input = (name) => form.querySelector(`[name="${name}"]`);
const options = (names) => [...new Set(names)].map((name) => new Option(name || "automatic", name));

function control({ label, read, choices, ...properties }) {
  const field = choices ? element("select", properties, options(choices)) : element("input", properties);
  return element("label", {}, label, field);
}

function showAction() {
  const [help, ...fields] = ACTIONS[input("type").value];
  byId("action-fields").replaceChildren(...fields.map(control));
  byId("action-help").textContent = help;
}

function filledIn(fields) {
  const given = fields.map(({ name, read = String }) => [name, input(name).value.trim(), read]);
  return Object.fromEntries(given.filter(([, text]) => text).map(([name, text, read]) => [name, read(text)]));
}

/** Returns `open(entriesToSuggestNamesFrom, messageToMatch)`. */
export function faultForm(onArmed) {
  input("type").append(...options(Object.keys(ACTIONS)));
  input("type").onchange = showAction;
  byId("fault-cancel").onclick = () => dialog.close();
  form.onsubmit = async (event) => {
    event.preventDefault();
    const type = input("type").value;
    const action = { type, ...filledIn(ACTIONS[type].slice(1)) };
    try {
      await send("POST", "faults", { match: filledIn(MATCH), action, ...filledIn(FREQUENCY) });
    } catch (error) {
      byId("fault-problem").textContent = error.message;
      return;
    }
    dialog.close();
    onArmed();
  };
  return (entries, message) => {
    form.reset();
    const seen = entries.filter(({ kind }) => kind === "message");
    byId("known-interfaces").replaceChildren(...options(seen.map((entry) => entry.interface).sort()));
    byId("known-messages").replaceChildren(...options(seen.map((entry) => entry.message).sort()));
    for (const name of ["interface", "message"]) input(name).value = message?.[name] ?? "";
    byId("fault-problem").textContent = "";
    showAction();
    dialog.showModal();
  };
}
