"""What `corenet serve` prints. A terminal or a pipe that takes no more must not stall the core."""

import asyncio
import logging
import os
import queue
import threading
import time
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from corenet.text import host_and_port, printable

if TYPE_CHECKING:
    from corenet.journal.entries import NoteEntry

_WAITING_TEXTS = 500
_GATHERING_TIME = 0.05  # seconds; waking the writer for each line would cost a tenth of an attach


class Console(logging.Handler):
    def __init__(self, descriptor: int) -> None:
        super().__init__()
        self._descriptor = descriptor
        self._lines: queue.Queue[str | None] = queue.Queue(_WAITING_TEXTS)
        self._notes: list[NoteEntry] = []
        self._skipped = 0
        self._writer = threading.Thread(target=self._write, daemon=True)
        self._writer.start()

    def say(self, text: str) -> None:
        try:
            self._lines.put_nowait(f"({self._skipped} lines were not printed)\n{text}" if self._skipped else text)
            self._skipped = 0
        except queue.Full:
            self._skipped += 1 + text.count("\n")

    def emit(self, record: logging.LogRecord) -> None:
        self.say("\n".join(map(printable, self.format(record).split("\n"))))

    def on_note(self, entry: "NoteEntry") -> None:
        if not self._notes:
            asyncio.get_running_loop().call_later(_GATHERING_TIME, self.say_notes)
        self._notes.append(entry)

    def say_notes(self) -> None:
        notes, self._notes = self._notes, []
        if notes:
            moment = time.strftime("%H:%M:%S", time.localtime(notes[0].time))
            self.say("\n".join([_line(moment, entry) for entry in notes]))

    def finish(self) -> None:
        with suppress(queue.Full):
            self._lines.put_nowait(None)
        self._writer.join(1)

    def _write(self) -> None:
        while (line := self._lines.get()) is not None:
            data = f"{line}\n".encode(errors="backslashreplace")
            with suppress(OSError):
                while data:
                    data = data[os.write(self._descriptor, data) :]


def _line(moment: str, entry: "NoteEntry") -> str:
    caller = entry.caller
    who = f"IMSI {caller.imsi} " if caller.imsi else f"IMEI {caller.imei} " if caller.imei else ""
    return printable(f"{moment} {entry.interface:3} {who}{entry.sentence}")


def banner(
    status: dict[str, Any], profile: dict[str, Any], url: str, generated_token: str | None, advertised: str | None
) -> str:
    endpoints, emergency, plmn = status["endpoints"], profile["emergency"], profile["plmn"]

    def at(name: str) -> str:
        return host_and_port(advertised or endpoints[name]["host"], endpoints[name]["port"])

    def diameter(name: str) -> str:
        return " and ".join([f"{endpoints[name]['transport'].upper()} {at(name)}", *endpoints[name].get("also", ())])

    offer = (
        f"APN {emergency['apn']}, QCI {emergency['qos']['qci']}, ARP {emergency['qos']['arp']}, "
        f"APN-AMBR {emergency['ambr']['uplink']} up and {emergency['ambr']['downlink']} down"
    )
    offer += "".join(
        f", {label} {emergency[key]}"
        for key, label in (("pgw", "PGW"), ("fallback_pgw", "fallback PGW"))
        if key in emergency
    )
    gateway = []
    if "aaa" in endpoints:
        gateway += [
            f"  SWm, STa   {diameter('aaa')}, host {endpoints['aaa']['identity']}",
            f"  Realm      {endpoints['aaa']['realm']} (MCC {plmn['mcc']}, MNC {plmn['mnc']})",
        ]
    if "pgw" in endpoints:
        gateway += [f"  S2a, S2b   UDP {at('pgw')}"]
    if "aaa" in endpoints:
        gateway += [
            f"  RADIUS     UDP {at('radius')}, accounting {at('radius-acct')}; from loopback, the secret is corenet"
        ]
    if gateway:
        gateway = [
            "Configure your ePDG or TWAN with",
            *gateway,
            f"  APNs       {', '.join(profile['apns'])}",
            f"  Emergency  {'none' if emergency['case'] == 'none' else offer}",
            "",
        ]
    lines = [
        f"corenet {status['version']} is ready: profile {status['profile']}, emergency case {emergency['case']}",
        "",
        *gateway,
        *(
            f"{name.upper():12} {diameter(name)}, host {endpoints[name]['identity']}"
            for name in status["nodes"]
            if name not in ("aaa", "pgw")
        ),
        *map(_link_line, status["links"]),
        *([f"SCTP         not listening: {status['sctp_problem']}"] if status["sctp_problem"] else []),
        f"Web page     {url}/{f'#token={generated_token}' if generated_token else ''}",
        *([f"Token        {generated_token}"] if generated_token else []),
        "Ctrl-C stops it.",
        "",
    ]
    return "\n".join(map(printable, lines))


def _link_line(link: dict[str, Any]) -> str:
    if link["url"] is None:
        return f"Link         {link['link']}: {link['problem']}"
    state = f"is being tried again ({link['problem']})" if link["problem"] else "is open"
    return f"Link         {link['link']} to {link['url']} {state}"
