// The decoded message, with what was said about it.

import { byId, element, patch } from "./dom.js";
import { informationElements } from "./ies.js";
import { note } from "./note.js";

const isGroup = (value) => typeof value === "object" && value !== null;

function field(name, value) {
  if (Array.isArray(value) && value.some(isGroup)) {
    return value.flatMap((member, index) => field(`${name} [${index + 1}]`, member));
  }
  if (isGroup(value) && !Array.isArray(value)) {
    const members = element("div.members", {}, fields(value));
    return element("details", { open: true }, element("summary", {}, name), members);
  }
  const text = Array.isArray(value) ? value.join(", ") : String(value);
  return element("div.field", {}, element("span.name", {}, name), element("span.mono", {}, text));
}

const fields = (group) => Object.entries(group).flatMap(([name, value]) => (value === null ? [] : field(name, value)));

const section = (title, group) => [element("h3", {}, title), ...fields(group)];

function sections(entry) {
  const { seq, time, imsi, imei } = entry;
  const journal = { Entry: seq, Time: time, IMSI: imsi, IMEI: imei };
  if (entry.kind !== "message") return section("Journal", journal);
  const [From, To] = [`${entry.from} ${entry.source}`, `${entry.to} ${entry.destination}`];
  return [
    ...section(`${entry.interface}, ${entry.from} → ${entry.to}`, entry.fields),
    ...informationElements(entry),
    ...section("Header", entry.header),
    ...section("Journal", { ...journal, From, To, Transport: entry.transport }),
  ];
}

export class Detail {
  #notes = element("div");
  /** A message, a note that is about no message, or null. */
  entry = null;

  open(entry) {
    this.entry = entry;
    byId("detail").hidden = false;
    byId("detail-title").textContent = entry.message || entry.kind;
    byId("detail-fault").hidden = entry.kind !== "message";
    this.#notes.replaceChildren();
    byId("detail-body").replaceChildren(this.#notes, ...sections(entry));
    byId("detail-body").scrollTop = 0;
  }

  /** Notes can come after their message was opened, and stay when they have left the ladder. */
  showNotesAmong(entries) {
    if (!this.entry) return;
    const notes = entries.filter((entry) => entry.kind !== "message" && this.#isAbout(entry));
    if (notes.length > this.#notes.children.length) patch(this.#notes, notes.map(note));
  }

  close() {
    this.entry = null;
    byId("detail").hidden = true;
  }

  #isAbout({ seq, message_seq }) {
    return [seq, message_seq].includes(this.entry.seq);
  }
}
