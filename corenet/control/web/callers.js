// The list of callers that the stream has shown.

import { arrowKeys, byId, element, keyedList, patch, pill, setNote } from "./dom.js";
import { callerOf, clockTime, counted } from "./entries.js";

const MOST_CALLERS = 200;

function describe({ caller, time, emergency, refusals, findings, faults }) {
  const marks = [
    emergency && pill("emergency", "bad"),
    refusals > 0 && pill(counted(refusals, "refusal")),
    findings > 0 && pill(counted(findings, "finding"), "warning"),
    faults > 0 && pill(counted(faults, "fault"), "fault"),
  ];
  return [
    element("span.identity", {}, caller.identity),
    element("small", {}, element("span", {}, caller.kind), element("span", {}, clockTime({ time }).slice(0, 8))),
    element("span.marks", {}, marks),
  ];
}

/** Fifteen digits can be an IMSI or an IMEI, and the journal tells which. */
function candidatesFor(digits) {
  const asImsi = /^\d{6,15}$/.test(digits) && callerOf({ imsi: digits });
  const asImei = /^\d{14,16}$/.test(digits) && callerOf({ imei: digits });
  return [asImsi, asImei].filter(Boolean);
}

export class Callers {
  #records = new Map(); // the one that has been silent longest is first
  #hasForgotten = false;
  #selectedKey = null;
  #showRows;
  #keepTabStop = arrowKeys(byId("callers"), ["ArrowUp", "ArrowDown"]);

  constructor({ onSelect, onSearch }) {
    const create = ({ caller }) => element("button.caller", { onclick: () => onSelect(caller) });
    this.#showRows = keyedList(byId("callers"), ({ caller }) => caller.key, create, (row, record) => {
      if (record.hasChanged || !row.children.length) patch(row, describe(record));
      record.hasChanged = false;
      row.ariaCurrent = record.caller.key === this.#selectedKey;
    });
    byId("all-traffic").onclick = () => onSelect(null);
    byId("caller-filter").oninput = () => this.show(this.#selectedKey);
    byId("caller-search").onsubmit = (event) => {
      event.preventDefault();
      onSearch(candidatesFor(byId("caller-filter").value.trim()));
    };
  }

  add(entry) {
    const caller = callerOf(entry);
    if (!caller) return;
    const record = this.#records.get(caller.key) ?? { caller, since: entry.seq, refusals: 0, findings: 0, faults: 0 };
    Object.assign(record, { time: entry.time, imei: entry.imei ?? record.imei, hasChanged: true });
    record.emergency ||= entry.emergency;
    record.refusals += entry.outcome === "refuse";
    record.findings += entry.kind === "finding";
    record.faults += entry.kind === "fault";
    this.#records.delete(caller.key);
    this.#records.set(caller.key, record);
    if (this.#records.size > MOST_CALLERS) {
      this.#records.delete(this.#records.keys().next().value);
      this.#hasForgotten = true;
    }
  }

  clear() {
    this.#records.clear();
    this.#hasForgotten = false;
  }

  show(selectedKey) {
    this.#selectedKey = selectedKey;
    const wanted = byId("caller-filter").value.trim();
    const isWanted = ({ caller, imei }) => caller.identity.includes(wanted) || imei?.includes(wanted);
    // By first appearance, so that a row does not move from under the pointer with each message.
    this.#showRows([...this.#records.values()].filter(isWanted).sort((one, other) => other.since - one.since));
    this.#keepTabStop();
    byId("all-traffic").ariaCurrent = selectedKey === null;
    const bound = this.#hasForgotten ? `The ${MOST_CALLERS} latest callers.` : "";
    setNote(byId("callers-note"), wanted ? "Enter looks for a whole IMSI or IMEI in the journal." : bound);
  }
}
