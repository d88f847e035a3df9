// Follows the journal as it grows, across outages and restarts of the core.

import { get, request } from "./api.js";
import { sleep } from "./pacing.js";

const BACKLOG = 1000; // entries that are replayed on connecting
const MOST_BEHIND = 5000;
const RETRY = 1000;

const readHead = () => get("journal", { after: Number.MAX_SAFE_INTEGER, limit: 1 });

/** Yields the server-sent events of each chunk as `{name, data}`. */
async function* eventsIn(response) {
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    const blocks = (rest + chunk.value).split("\n\n");
    rest = blocks.pop();
    yield blocks.flatMap((block) => {
      const data = block.match(/(?:^|\n)data: ([^\n]*)/);
      return data ? [{ name: block.match(/^event: (\w+)/)?.[1] ?? "entry", data: JSON.parse(data[1]) }] : [];
    });
  }
}

export class Feed {
  #listener;
  #stream = null;
  #position = 0;
  #isSkipping = false;
  /** Entries that the journal's bounds have pushed out. */
  dropped = 0;
  /** Entries that came faster than the page could read them. */
  skipped = 0;
  /** Whether the journal held entries from before the backlog. */
  startedLate = false;

  /** The listener has `connected()`, `disconnected(error)`, `cleared()` and `received(entry)`. */
  constructor(listener) {
    this.#listener = listener;
  }

  async run() {
    for (;;) {
      let error = null;
      await this.#follow().catch((caught) => (error = caught));
      this.#stream?.abort();
      this.#stream = null;
      if (this.#isSkipping) continue;
      this.#listener.disconnected(error);
      await sleep(RETRY);
    }
  }

  /** A stream does not show that it lags, or that its core has vanished. Asking does. */
  async check() {
    const stream = this.#stream;
    if (!stream) return;
    try {
      const head = await readHead();
      this.dropped = head.dropped;
      if (stream !== this.#stream || head.last_seq - this.#position <= MOST_BEHIND) return;
      this.#isSkipping = true;
    } catch {
      // Ending the stream is what reports the outage.
    }
    stream.abort();
  }

  async #follow() {
    const isSkipping = this.#isSkipping;
    this.#isSkipping = false;
    const head = await readHead();
    const [oldest] = (await get("journal", { limit: 1 })).items;
    const first = oldest?.seq ?? head.last_seq + 1;
    const after = Math.max(head.last_seq - BACKLOG, first - 1, isSkipping ? this.#position : 0);
    const stream = new AbortController();
    const response = await request("GET", "events", { query: { after }, signal: stream.signal });
    if (isSkipping) {
      this.skipped += after - this.#position;
    } else {
      // After an outage this may be another run of the core, where the same seq is another entry.
      this.#clear();
      this.startedLate = after >= first;
      this.#listener.connected();
    }
    [this.#stream, this.#position, this.dropped] = [stream, after, head.dropped];
    for await (const events of eventsIn(response)) events.forEach((event) => this.#take(event));
  }

  #take({ name, data }) {
    if (name === "reset") this.#clear();
    if (name === "dropped") {
      this.skipped += data.count;
      this.#position += data.count;
    }
    if (name === "entry") {
      this.#position = data.seq;
      this.#listener.received(data);
    }
  }

  #clear() {
    [this.dropped, this.skipped, this.startedLate] = [0, 0, false];
    this.#listener.cleared();
  }
}
