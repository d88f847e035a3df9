// The IEs of a GTPv2-C message in their order, each taken apart.

import { element } from "./dom.js";

const isGroup = (value) => typeof value === "object" && value !== null;

const row = (name, text) => element("div.part", {}, element("span.name", {}, name), element("span.mono", {}, text));

const folded = (title, open, members) =>
  element("details", { open }, element("summary", {}, title), element("div.members", {}, members));

function part(name, value) {
  if (!isGroup(value)) return row(name, String(value));
  if (Array.isArray(value)) {
    if (!value.some(isGroup)) return row(name, value.join(", "));
    return value.flatMap((member, index) => part(`${name} [${index + 1}]`, member));
  }
  if ("number" in value) return row(name, `${value.number} ${value.name ?? ""}`.trim());
  return folded(name, true, parts(value));
}

const parts = (group) => Object.entries(group).flatMap(([name, value]) => part(name, value));

function content({ value, rest, problem, hex }) {
  if (problem) return [row("Not decoded", problem), row("Octets", hex)];
  const isRecord = isGroup(value) && !Array.isArray(value) && !("number" in value);
  return [isRecord ? parts(value) : part("Value", value), rest && row("Rest", rest), row("Octets", hex)].flat();
}

/** An IE starts open if it has a problem, or if `fields` has only its octets. */
export function informationElements({ ies, fields }) {
  const inFields = JSON.stringify(fields);
  const shown = (ie) => {
    const title = `${ie.name} (${ie.type}/${ie.instance})`;
    if (ie.ies) return folded(title, true, ie.ies.map(shown));
    return folded(title, Boolean(ie.problem) || inFields.includes(`"${ie.hex}"`), content(ie));
  };
  return ies?.length ? [element("h3", {}, "Information elements"), element("div.ies", {}, ies.map(shown))] : [];
}
