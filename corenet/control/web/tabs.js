// The tabs under the ladder.

import { arrowKeys, byId, setText } from "./dom.js";

const tabs = [...byId("tabs").children];

export function openTab(name) {
  for (const tab of tabs) {
    const panel = byId(tab.getAttribute("aria-controls"));
    panel.hidden = panel.id !== name;
    tab.ariaSelected = !panel.hidden;
    tab.tabIndex = panel.hidden ? -1 : 0;
  }
}

export const showCount = (name, count, hasMore = false) =>
  setText(byId(`${name}-count`), count ? `${count}${hasMore ? "+" : ""}` : "");

for (const tab of tabs) tab.onclick = () => openTab(tab.getAttribute("aria-controls"));
arrowKeys(byId("tabs"), ["ArrowLeft", "ArrowRight"], (tab) => tab.click());
openTab("sessions");
