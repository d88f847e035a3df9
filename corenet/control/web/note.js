// A decision, a finding or a fault as a small box, the same in the ladder and beside a message.

import { element } from "./dom.js";

const TONES = { accept: "good", refuse: "bad", discard: "bad", "ask-imei": "warning" };

function wording(entry) {
  switch (entry.kind) {
    case "decision": {
      const result = entry.outcome === "refuse" && entry.result ? ` ${entry.result}` : "";
      return [TONES[entry.outcome] ?? "", `${entry.node}: ${entry.outcome}${result}`, entry.reason];
    }
    case "finding":
      return [entry.severity, `Finding: ${entry.rule}`, entry.text];
    case "fault":
      return ["fault", `Fault ${entry.fault_id}`, entry.reason.replace(/^fault \d+ /, "")];
    default:
      return ["", entry.kind, entry.summary];
  }
}

export function note(entry) {
  const [tone, heading, text] = wording(entry);
  const clause = entry.clause && element("span.muted", {}, `(${entry.clause})`);
  return element(`span.note.${tone}`, {}, element("b", {}, heading), ` ${text} `, clause);
}
