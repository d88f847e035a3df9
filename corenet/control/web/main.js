// Joins the parts of the page.

import { reporting } from "./alert.js";
import { download, get } from "./api.js";
import { callForm, clearOutcome, loadScenarios } from "./call.js";
import { Callers } from "./callers.js";
import { Detail } from "./detail.js";
import { byId, setNote, setText } from "./dom.js";
import { showEndpoints } from "./endpoints.js";
import { callerOf, counted } from "./entries.js";
import { faultForm } from "./fault-form.js";
import { faultsPanel } from "./faults.js";
import { Feed } from "./feed.js";
import { Findings } from "./findings.js";
import { headerControls, loadProfiles, showConnection, showStatus } from "./header.js";
import { Ladder } from "./ladder.js";
import { paced } from "./pacing.js";
import { refreshPeers } from "./peers.js";
import { sessionsPanel } from "./sessions.js";
import { openTab } from "./tabs.js";
import { Trace } from "./trace.js";

// A switch of profile or a new fault leaves no entry in the journal, so the tables are also polled.
const POLL_INTERVAL = 2000;

let isLive = false;
let hasChoices = false;
let openSeq = null; // of the row that was clicked, which may be a note about the open message

const redraw = paced(() => new Promise(requestAnimationFrame).then(draw), 100);
const refresh = paced(refreshTables, 400);
const trace = new Trace(redraw);
const detail = new Detail();
const ladder = new Ladder(reporting(openRow));
const callers = new Callers({ onSelect: select, onSearch: reporting(search) });
const findings = new Findings(reporting(jumpTo));
const refreshSessions = sessionsPanel(select);
const refreshFaults = faultsPanel(refresh);
const openFaultForm = faultForm(() => {
  openTab("faults");
  refresh();
});

const feed = new Feed({
  connected() {
    [isLive, hasChoices] = [true, false];
    showConnection(true);
    refresh();
  },
  disconnected(error) {
    isLive = false;
    showConnection(false, error);
  },
  cleared() {
    for (const part of [trace, callers, findings]) part.clear();
    clearOutcome();
    select(null);
  },
  received(entry) {
    trace.add(entry);
    callers.add(entry);
    redraw();
    refresh();
  },
});

async function refreshTables() {
  if (!isLive) return;
  // What fails here is tried again at the next poll, and the feed reports an outage.
  const tables = [refreshStatus(), refreshSessions(trace.caller), refreshPeers(), refreshFaults(), findings.refresh()];
  await Promise.allSettled([feed.check(), ...tables]);
  redraw();
}

async function refreshStatus() {
  if (!hasChoices) await Promise.all([loadProfiles(), loadScenarios()]);
  hasChoices = true;
  const status = await get("status");
  showStatus(status);
  showEndpoints(status.endpoints);
}

function remarksOn({ entries, isCut }) {
  const { caller } = trace;
  const remarks = [
    trace.problem,
    trace.isPaused && "Paused.",
    caller && !entries.length && !trace.isLoading && !trace.problem && "The journal has nothing about this caller.",
    (isCut || (!caller && feed.startedLate)) && "Older entries are not shown.",
    !caller && feed.skipped && `The page skipped ${counted(feed.skipped, "entry", "entries")} to keep up.`,
    feed.dropped && `The journal has dropped ${counted(feed.dropped, "older entry", "older entries")}.`,
  ];
  return remarks.filter(Boolean).join(" ");
}

function draw() {
  const { caller, view } = trace;
  const isEmpty = !caller && !view.entries.length;
  byId("welcome").hidden = !isEmpty;
  byId("ladder").hidden = isEmpty;
  byId("base-switch").hidden = caller !== null;
  setText(byId("trace-title"), caller ? `${caller.kind} ${caller.identity}` : "All traffic");
  setText(byId("pause"), trace.isPaused ? "Resume" : "Pause");
  setNote(byId("trace-note"), remarksOn(view));
  byId("show-base").checked = trace.showsRoutine;
  ladder.show(view.entries, openSeq, caller === null);
  detail.showNotesAmong(view.entries);
  callers.show(caller?.key ?? null);
}

async function select(caller) {
  openSeq = null;
  detail.close();
  const loading = trace.select(caller);
  refresh();
  await loading;
}

async function search(candidates) {
  for (const caller of candidates) {
    if ((await get("journal", { ...caller.filter, limit: 1 })).items.length) return select(caller);
  }
  throw new Error(candidates.length ? "The journal has no such caller." : "Give a whole IMSI or IMEI, in digits.");
}

async function readEntry(seq) {
  const [entry] = (await get("journal", { after: seq - 1, limit: 1 })).items;
  return entry?.seq === seq ? entry : null;
}

/** A note opens the message that it is about. */
async function openRow(entry) {
  openSeq = entry.seq;
  const about = entry.message_seq;
  const message = about && (trace.view.entries.find(({ seq }) => seq === about) ?? (await readEntry(about)));
  if (openSeq !== entry.seq) return;
  detail.open(message ?? entry);
  draw();
  ladder.focus(entry.seq, "nearest");
}

async function jumpTo(seq) {
  const entry = await readEntry(seq);
  if (!entry) throw new Error("The journal has dropped that message.");
  await select(callerOf(entry));
  await trace.include(entry);
  await openRow(entry);
  ladder.focus(seq);
}

function closeDetail() {
  const seq = openSeq;
  openSeq = null;
  detail.close();
  draw();
  ladder.focus(seq, "nearest");
}

headerControls(refresh);
callForm((call) => select(callerOf(call)));
byId("pause").onclick = () => trace.togglePause();
byId("show-base").onchange = ({ target }) => {
  trace.showsRoutine = target.checked;
  draw();
};
byId("capture").onclick = reporting(() => {
  const { caller } = trace;
  return download("journal.pcapng", caller?.filter, caller ? `corenet-${caller.key}.pcapng` : "corenet.pcapng");
});
byId("add-fault").onclick = () => openFaultForm(trace.recent);
byId("detail-fault").onclick = () => openFaultForm(trace.recent, detail.entry);
byId("detail-close").onclick = closeDetail;
addEventListener("keydown", ({ key }) => {
  if (key === "Escape" && detail.entry && !document.querySelector("dialog[open]")) closeDetail();
});
setInterval(() => document.hidden || refresh(), POLL_INTERVAL);
feed.run();
