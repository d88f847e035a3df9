// The entries that the ladder shows: everyone's from the stream, or one caller's from the journal.

import { get } from "./api.js";
import { concerns, isRoutine } from "./entries.js";
import { paced } from "./pacing.js";

const MOST_ROWS = 500;
const MOST_RECENT = 2000;
const MOST_PROBES = 12;
const LEAD_IN = 100; // entries before one that is jumped to

/** The journal pages oldest first, so the end of a long history is found by bisecting `after`. */
async function readNewest(filter, from) {
  let [low, high, after] = [from, Infinity, from];
  for (let probe = 1; ; probe++) {
    const page = await get("journal", { ...filter, after, limit: MOST_ROWS });
    const isEnough = after === from || page.items.length >= MOST_ROWS / 2;
    if ((page.next === null && isEnough) || probe === MOST_PROBES) return { entries: page.items, after };
    if (page.next === null) high = after;
    else low = after;
    // A busy caller's newest entries are the journal's newest, so those are tried first.
    after = high === Infinity ? Math.max(low, page.last_seq - MOST_ROWS * 0.6) : Math.floor((low + high) / 2);
  }
}

export class Trace {
  #onChange;
  #recent = [];
  #loaded = { entries: [], after: 0 };
  #frozen = null;
  #generation = 0; // so that an answer for an earlier view is ignored
  #reload = paced(() => this.#load(), 150);
  caller = null;
  showsRoutine = false;
  isLoading = false;
  problem = "";

  constructor(onChange) {
    this.#onChange = onChange;
  }

  get recent() {
    return this.#recent;
  }

  get isPaused() {
    return this.#frozen !== null;
  }

  /** The entries to show, and whether there are older ones. */
  get view() {
    const { entries, after } = this.#source;
    const wanted = this.caller || this.showsRoutine ? entries : entries.filter((entry) => !isRoutine(entry));
    return { entries: wanted.slice(-MOST_ROWS), isCut: after > 0 || wanted.length > MOST_ROWS };
  }

  get #source() {
    return this.#frozen ?? (this.caller ? this.#loaded : { entries: this.#recent, after: 0 });
  }

  add(entry) {
    this.#recent.push(entry);
    if (this.#recent.length > MOST_RECENT) this.#recent.splice(0, MOST_RECENT / 4);
    // The stream gave earlier entries before their caller was known. The journal has them under the caller.
    if (this.caller && !this.isPaused && concerns(entry, this.caller)) this.#reload();
  }

  clear() {
    this.#recent = [];
    this.select(this.caller);
  }

  /** A caller, or null for all traffic. */
  async select(caller) {
    this.#generation++;
    this.#loaded = { entries: [], after: 0 };
    this.#frozen = null;
    Object.assign(this, { caller, isLoading: caller !== null, problem: "" });
    this.#onChange();
    await this.#load();
  }

  togglePause() {
    this.#frozen = this.isPaused ? null : { ...this.#source, entries: [...this.#source.entries] };
    if (!this.isPaused) this.#reload();
    this.#onChange();
  }

  /** Pauses at an entry that is older than those shown. */
  async include(entry) {
    this.showsRoutine ||= isRoutine(entry);
    if (this.view.entries.some(({ seq }) => seq === entry.seq)) return;
    const [generation, after] = [this.#generation, Math.max(0, entry.seq - LEAD_IN)];
    const page = await get("journal", { ...this.caller?.filter, after, limit: MOST_ROWS });
    if (generation === this.#generation) this.#frozen = { entries: page.items, after };
  }

  async #load() {
    if (!this.caller) return;
    const generation = this.#generation;
    const outcome = await readNewest(this.caller.filter, this.#loaded.after).catch((error) => error);
    if (generation !== this.#generation) return;
    const newest = ({ entries }) => entries.at(-1)?.seq ?? 0;
    this.isLoading = false;
    this.problem = outcome instanceof Error ? outcome.message : "";
    if (!this.problem && newest(outcome) >= newest(this.#loaded)) this.#loaded = outcome;
    this.#onChange();
  }
}
