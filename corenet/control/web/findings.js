// The table of findings, newest first.

import { get } from "./api.js";
import { button, byId, element, pill } from "./dom.js";
import { callerOf, clockTime, counted } from "./entries.js";
import { table } from "./table.js";
import { showCount } from "./tabs.js";

const MOST_FINDINGS = 200;

const inWords = ({ rule, text, clause }) => [
  element("b", {}, rule),
  ` ${text} `,
  element("span.muted", {}, `(${clause})`),
];

export class Findings {
  #held = { newest: [], total: 0 };
  #show;

  /** `onJump` is given the seq of a finding's message, or of the finding itself if it has none. */
  constructor(onJump) {
    const jump = ({ id, seq, interface: name, message }) =>
      button(`${name} ${message}`.trim(), () => onJump(seq ?? id), "link");
    this.#show = table(byId("findings"), ({ id, time }) => `${id} ${time}`, [
      ["Time", clockTime, "mono"],
      ["Severity", ({ severity }) => pill(severity, severity)],
      ["Message", jump],
      ["Caller", (finding) => callerOf(finding)?.identity, "mono"],
      ["Finding", inWords, "prose"],
    ]);
  }

  clear() {
    this.#held = { newest: [], total: 0 };
  }

  async refresh() {
    const held = this.#held;
    const page = await get("findings", { after: held.newest.at(-1)?.id ?? 0 });
    if (held !== this.#held) return;
    held.newest = [...held.newest, ...page.items].slice(-MOST_FINDINGS);
    held.total += page.items.length;
    const remarks = [
      !held.total && "No findings: the peers have done nothing wrong.",
      held.total > MOST_FINDINGS && `The ${MOST_FINDINGS} newest findings.`,
      page.dropped && `The core has dropped ${counted(page.dropped, "older finding")}.`,
    ];
    this.#show(held.newest.toReversed(), remarks.filter(Boolean).join(" "));
    showCount("findings", held.total, page.next !== null);
  }
}
