// The table of faults.

import { reporting } from "./alert.js";
import { get, send } from "./api.js";
import { button, byId, pill } from "./dom.js";
import { table } from "./table.js";
import { showCount } from "./tabs.js";

const pairs = (values) =>
  Object.entries(values).map(([name, value]) => `${name} ${typeof value === "string" ? value : JSON.stringify(value)}`);

function matchInWords({ match: { interface: name, message, ...rest } }) {
  return [[name, message ?? "any request"].filter(Boolean).join(" "), ...pairs(rest)].join(", ");
}

const actionInWords = ({ action: { type, ...rest } }) => [pill(type, "fault"), ` ${pairs(rest).join(", ")}`];

/** Returns `refresh()`. */
export function faultsPanel(onChange) {
  const remove = reporting(({ id }) => send("DELETE", `faults/${id}`).finally(onChange));
  const show = table(byId("faults"), ({ id }) => id, [
    ["Fault", ({ id }) => id, "mono"],
    ["Matches", matchInWords, "prose"],
    ["Action", actionInWords, "prose"],
    ["Probability", ({ probability }) => probability, "mono"],
    ["Hits", ({ hits, times }) => (times ? `${hits} of ${times}` : hits), "mono.hits"],
    ["State", ({ remaining }) => (remaining === 0 ? pill("spent") : pill("armed", "good"))],
    ["", (fault) => button("Delete", () => remove(fault)), "actions"],
  ]);
  return async () => {
    const { items } = await get("faults");
    show(items, items.length ? "" : "No faults.");
    showCount("faults", items.length);
  };
}
