// The table of sessions.

import { openActions } from "./actions.js";
import { reporting } from "./alert.js";
import { get } from "./api.js";
import { button, byId, pill } from "./dom.js";
import { callerOf } from "./entries.js";
import { table } from "./table.js";
import { showCount } from "./tabs.js";

const MOST_SESSIONS = 200;

const actButton = (session) => button("Act…", reporting(() => openActions(session)));

const marks = (session) => [
  session.emergency && pill("emergency", "bad"),
  session.authenticated ? pill("authenticated", "good") : pill("unauthenticated", "warning"),
];

/** Returns `refresh(selectedCaller)`. */
export function sessionsPanel(onSelect) {
  const callerLink = (session) => {
    const caller = callerOf(session);
    return caller && button(`${caller.kind} ${caller.identity}`, () => onSelect(caller), "link");
  };
  const show = table(byId("sessions"), (session) => session.id, [
    ["Session", (session) => session.id, "mono"],
    ["Interface", (session) => session.interface],
    ["Caller", callerLink, "mono"],
    ["APN", (session) => session.apn, "tight"],
    ["State", marks, "tight"],
    ["UE address", (session) => [session.ipv4, session.ipv6].filter(Boolean).join(", "), "mono"],
    ["Peer", (session) => session.peer, "prose"],
    ["", actButton, "actions"],
  ]);
  return async (caller) => {
    const { items, next } = await get("sessions", { limit: MOST_SESSIONS });
    showCount("sessions", items.length, next !== null);
    if (next === null) {
      show(items, items.length ? "" : "No sessions.");
    } else if (caller) {
      const own = await get("sessions", { ...caller.filter, limit: MOST_SESSIONS });
      show(own.items, `There are more than ${MOST_SESSIONS} sessions. These are the selected caller's.`);
    } else {
      show(items, `The ${MOST_SESSIONS} oldest sessions. Select a caller to see theirs.`);
    }
  };
}
