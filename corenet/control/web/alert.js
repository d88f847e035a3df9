// Shows why something that the user asked for did not happen.

import { byId } from "./dom.js";

/** Wraps an event handler, so that its failure appears on the page. */
export const reporting = (action) => async (...given) => {
  byId("alert").hidden = true;
  try {
    await action(...given);
  } catch (error) {
    byId("alert-text").textContent = error.message;
    byId("alert").hidden = false;
  }
};

byId("alert-close").onclick = () => (byId("alert").hidden = true);
