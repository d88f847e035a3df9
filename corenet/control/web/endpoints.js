// Where the core listens: in a tab, and in place of an empty ladder.

import { byId, element } from "./dom.js";
import { table } from "./table.js";

function address({ host, port, transport }) {
  // A core that listens on every address is reached where this page came from.
  const reachable = ["0.0.0.0", "::"].includes(host) ? location.hostname : host.includes(":") ? `[${host}]` : host;
  return `${transport.toUpperCase()} ${reachable}:${port}`;
}

const COLUMNS = [
  ["Node", ({ name }) => element("b", {}, name.toUpperCase())],
  ["Serves", ({ serves }) => serves, "tight"],
  ["Address", address, "mono"],
  ["Diameter identity", ({ identity }) => identity, "prose"],
  ["Realm", ({ realm }) => realm, "prose"],
];
const tables = ["endpoints", "welcome-endpoints"].map((id) => table(byId(id), ({ name }) => name, COLUMNS));

// A gateway does not talk to these.
const isBehind = ({ name }) => ["hss", "eir", "pcrf", "dns", "http"].includes(name);

export function showEndpoints(endpoints) {
  const all = Object.entries(endpoints).map(([name, endpoint]) => ({ name, ...endpoint }));
  const [inTab, inWelcome] = tables;
  inTab(all);
  inWelcome(all.filter((endpoint) => !isBehind(endpoint)));
}
