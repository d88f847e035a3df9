// The table of peers.

import { get } from "./api.js";
import { byId, pill } from "./dom.js";
import { table } from "./table.js";
import { showCount } from "./tabs.js";

const MOST_PEERS = 200;
const TONES = { open: "good", suspect: "bad", waiting: "warning", closing: "warning" };

const show = table(byId("peers"), (peer) => `${peer.node} ${peer.transport} ${peer.address}`, [
  ["Peer", (peer) => peer.role],
  ["State", (peer) => pill(peer.state, TONES[peer.state])],
  ["Address", (peer) => `${peer.transport.toUpperCase()} ${peer.address}`, "mono"],
  ["Talks to", (peer) => peer.node],
  ["Interfaces", (peer) => peer.interfaces.join(", ")],
  ["Identity", (peer) => peer.identity, "prose"],
  ["Product", (peer) => peer.product, "prose"],
]);

export async function refreshPeers() {
  const { items } = await get("peers");
  const bound = items.length > MOST_PEERS ? `The first ${MOST_PEERS} of ${items.length} peers.` : "";
  show(items.slice(0, MOST_PEERS), items.length ? bound : "No peer is connected.");
  showCount("peers", items.length);
}
