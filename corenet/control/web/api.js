// Requests to the control API. All go through fetch, since EventSource and links cannot carry the token.

import { askForToken, token } from "./token.js";

const READ_TIMEOUT = 10_000;

/** The core answered, and said no. The message is the `detail` of its problem. */
export class Refusal extends Error {}

export async function request(method, path, { query = {}, body, signal, timeout } = {}) {
  const url = `v1/${path}?${new URLSearchParams(query)}`;
  for (;;) {
    const presented = token();
    const response = await fetch(url, {
      method,
      headers: {
        ...(presented && { Authorization: `Bearer ${presented}` }),
        ...(body && { "Content-Type": "application/json" }),
      },
      body: body && JSON.stringify(body),
      signal: timeout ? AbortSignal.timeout(timeout) : signal,
    }).catch((cause) => {
      throw new Error("The core does not answer.", { cause });
    });
    if (response.ok) return response;
    const problem = await response.json().catch(() => ({}));
    if (response.status !== 401) throw new Refusal(problem.detail ?? `The core answered ${response.status}.`);
    await askForToken(presented);
  }
}

export const get = async (path, query) => (await request("GET", path, { query, timeout: READ_TIMEOUT })).json();

export async function send(method, path, body) {
  const response = await request(method, path, { body });
  return response.status === 204 ? null : response.json();
}

export async function download(path, query, name) {
  const href = URL.createObjectURL(await (await request("GET", path, { query })).blob());
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 10_000);
}
