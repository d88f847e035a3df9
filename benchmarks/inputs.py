"""What a wrong or awkward body costs a core, at its usual size and at ten times that. It needs Linux.

Each case has a core of its own. The loop's longest pause is the most CPU time that the core used between two watchdog
answers, so a busy machine does not lengthen it.
"""

import ctypes
import tempfile
import time
import timeit
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection
from pathlib import Path

import click

from benchmarks.probes import Watchdog
from corenet.profile.equipment import Equipment
from tests.support.command import serving

_ROW = f"IMSI,Ki,OPc,Name\n001010000000001,{'1' * 32},{'1' * 32},"
_SMALL_ROUTES = [
    "POST /v1/faults",
    "POST /v1/calls",
    "POST /v1/sessions",
    "POST /v1/sessions/1/actions",
    "PUT /v1/equipment/35349006987331",
    "PUT /v1/subscribers/001010000000001",
]


def _listed(item: str, count: int) -> str:
    return f"[{','.join([item] * count)}]"


def _keys(count: int) -> str:
    return "{" + ",".join(f'"key{number}":1' for number in range(count)) + "}"


def _fault_with_fields(count: int) -> str:
    fields = {f"Subscription-Identifier-{number}": 1 for number in range(count)}
    return str({"match": {"fields": fields}, "action": {"type": "drop"}})


def _rules(count: int) -> list[dict[str, str]]:
    return [{"tac": str(10_000_000 + number * 7919 % 1_000_003), "status": "tracked"} for number in range(count)]


# The larger is ten times the smaller, or else as much as a body may have.
_CASES: list[tuple[str, str, Callable[[int], str], tuple[int, int]]] = [
    ("empty-maps", "POST /v1/subscribers", lambda n: _listed("{}", n), (400_000, 2_700_000)),
    ("empty-maps", "PUT /v1/profile", lambda n: f'{{"subscribers":{_listed("{}", n)}}}', (400_000, 2_700_000)),
    ("wrong-rows", "POST /v1/subscribers", lambda n: _listed('{"imsi":"not-digits"}', n), (37_000, 370_000)),
    ("wrong-csv", "POST /v1/subscribers", lambda n: "IMSI,Ki\n" + "001010000000001,ab\n" * n, (43_000, 430_000)),
    ("cut-short", "POST /v1/subscribers", lambda n: _listed('{"imsi":"not-digits"}', n)[:-1], (37_000, 370_000)),
    ("unknown-keys", "PATCH /v1/profile", _keys, (55_000, 550_000)),
    ("long-value", "PUT /v1/profile", lambda n: "name: " + "a-" * n, (400_000, 4_000_000)),
    ("marks", "POST /v1/subscribers", lambda n: _ROW + "\u0315" * n + "\u0316" * n, (40_000, 400_000)),
    ("marks-in-rows", "POST /v1/subscribers", lambda n: _ROW + ("\u0315\u0316" * 5_000 + "\n") * n, (8, 80)),
    ("tac-rules", "PATCH /v1/profile", lambda n: str({"equipment": {"rules": _rules(n)}}), (10_000, 100_000)),
    ("field-names", "POST /v1/faults", _fault_with_fields, (6, 64)),
    *(("small", route, _keys, (2_400, 24_000)) for route in _SMALL_ROUTES),
]


def _send(port: int, route: str, body: bytes) -> int:
    connection = HTTPConnection("127.0.0.1", port, timeout=300)
    try:
        method, path = route.split()
        connection.request(method, path, body)
        response = connection.getresponse()
        response.read()
        return response.status
    finally:
        connection.close()


def _peak_megabytes(pid: int) -> float:
    return int(Path(f"/proc/{pid}/status").read_text().partition("VmHWM:")[2].split()[0]) / 1024


def _measure(route: str, body: bytes) -> str:
    with tempfile.TemporaryDirectory() as folder, serving(Path(folder)) as core, ThreadPoolExecutor(1) as sender:
        endpoints, clock = core.status["endpoints"], ctypes.c_int()
        ctypes.CDLL(None).clock_getcpuclockid(core.pid, ctypes.byref(clock))
        with Watchdog(endpoints["aaa"]) as watchdog:
            memory, began, longest = _peak_megabytes(core.pid), time.clock_gettime(clock.value), 0.0
            status, quiet_turns = sender.submit(_send, endpoints["http"]["port"], route, body), 0
            while quiet_turns < 200:  # the core frees its memory after the answer
                before = time.clock_gettime(clock.value)
                time.sleep(0.002)
                watchdog.ask()
                longest = max(longest, time.clock_gettime(clock.value) - before)
                quiet_turns += status.done()
        cpu, grown = time.clock_gettime(clock.value) - began, _peak_megabytes(core.pid) - memory
    return f"{status.result()}  {cpu:5.1f} s CPU  {grown:+5.0f} MB  pause {longest * 1e3:4.0f} ms"


@click.command(help=__doc__)
@click.argument("only", nargs=-1)
def main(only: tuple[str, ...]) -> None:
    for name, route, make, sizes in _CASES:
        for body in (make(size).encode() for size in sizes if not only or name in only):
            click.echo(f"{name:14}{route:38}{len(body) / 1e6:5.2f} MB  {_measure(route, body)}")
    for count in (10_000, 100_000, 1_000_000) if not only or "lookup" in only else ():
        equipment = Equipment.model_validate({"rules": _rules(count)})
        seconds = min(timeit.repeat("find('35349006987331')", number=100, globals={"find": equipment.rule_for})) / 100
        click.echo(f"lookup among {count:,} TAC rules: {seconds * 1e6:.1f} us")


if __name__ == "__main__":
    main()
