// Draws entries as a ladder diagram.

import { arrowKeys, byId, element, keyedList, patch } from "./dom.js";
import { callerOf, clockTime, isAnswer, isRejection } from "./entries.js";
import { note } from "./note.js";

const GATEWAYS = ["peer", "UE", "DNS", "AP", "ePDG", "TWAN"];
const CORE = ["AAA", "HSS", "EIR", "PGW", "PCRF", "P-CSCF"];
const NEAR_THE_END = 40; // pixels

/** A name that is in neither list goes between them. */
function lanesOf(entries) {
  const names = new Set(entries.flatMap((entry) => [entry.from, entry.to, entry.node]).filter(Boolean));
  const others = [...names].filter((name) => !GATEWAYS.includes(name) && !CORE.includes(name)).sort();
  return [...GATEWAYS, ...others, ...CORE].filter((name) => names.has(name));
}

function messageRow(entry) {
  const words = element("span", {}, element("b", {}, entry.message), entry.summary && ` ${entry.summary}`);
  const gutter = element(
    "span.gutter",
    {},
    element("span", {}, clockTime(entry)),
    element("b", {}, entry.interface),
    element("span.who", {}, callerOf(entry)?.identity),
  );
  const title = `${entry.interface} ${entry.message} from ${entry.from} to ${entry.to} ${entry.summary}`.trim();
  const track = element("span.track", {}, element("span.arrow"), element("span.label", {}, words));
  const row = element("button.row.message", { title, ariaLabel: title }, gutter, track);
  row.classList.toggle("internal", entry.internal);
  row.classList.toggle("answer", isAnswer(entry));
  row.classList.toggle("bad", isRejection(entry));
  return row;
}

const noteRow = (entry) =>
  element(`button.row.${entry.kind}`, {}, element("span.gutter"), element("span.track", {}, note(entry)));

export class Ladder {
  #scroller = byId("ladder");
  #rows = byId("rows");
  #lanes = [];
  #receivers = new Map();
  #openSeq = null;
  #showRows;
  #keepTabStop;

  /** `onOpen` is given the entry of a row that is clicked, or reached with the keys while another is open. */
  constructor(onOpen) {
    const create = (entry) => {
      const row = entry.kind === "message" ? messageRow(entry) : noteRow(entry);
      row.dataset.seq = entry.seq;
      row.onclick = () => onOpen(entry);
      return row;
    };
    // The time tells apart the entries of two runs of the core.
    const keyOf = (entry) => `${entry.seq} ${entry.time}`;
    this.#showRows = keyedList(this.#rows, keyOf, create, (row, entry) => this.#place(row, entry));
    this.#keepTabStop = arrowKeys(this.#rows, ["ArrowUp", "ArrowDown"], (row) => this.#openSeq && row.click());
  }

  show(entries, openSeq, isEveryone) {
    const scroller = this.#scroller;
    const wasAtEnd = scroller.scrollHeight - scroller.scrollTop - scroller.clientHeight < NEAR_THE_END;
    const newest = this.#rows.lastElementChild;
    [this.#lanes, this.#openSeq] = [lanesOf(entries), openSeq];
    this.#receivers = new Map(entries.map(({ seq, to }) => [seq, to]));
    scroller.style.setProperty("--lanes", this.#lanes.length || 1);
    scroller.classList.toggle("everyone", isEveryone);
    const lane = (name) => element(`span.lane.${CORE.includes(name) ? "" : "outside"}`, {}, name);
    patch(byId("lanes"), this.#lanes.map(lane));
    this.#showRows(entries);
    this.#keepTabStop();
    const hasGrown = newest !== this.#rows.lastElementChild;
    if (hasGrown && (wasAtEnd || !newest?.isConnected)) scroller.scrollTop = scroller.scrollHeight;
  }

  focus(seq, block = "center") {
    const row = this.#rows.querySelector(`[data-seq="${seq}"]`);
    row?.focus({ preventScroll: true });
    row?.scrollIntoView({ block });
  }

  #place(row, entry) {
    const at = (name) => (name ? (this.#lanes.indexOf(name) + 0.5) / this.#lanes.length : 0.5);
    // A finding or a fault names no node, and goes to where its message went.
    const node = entry.node ?? this.#receivers.get(entry.message_seq);
    const [from, to] = [at(entry.from ?? node), at(entry.to ?? node)];
    if (row.dataset.span !== `${from} ${to}`) {
      row.dataset.span = `${from} ${to}`;
      row.style.setProperty("--left", Math.min(from, to));
      row.style.setProperty("--right", Math.max(from, to));
      row.classList.toggle("leftwards", to < from);
    }
    const current = String(entry.seq === this.#openSeq);
    if (row.ariaCurrent !== current) row.ariaCurrent = current;
  }
}
