"""`make soak`: mixed attaches under faults. Afterwards nothing may be left, and memory must not have grown. Linux."""

import argparse
import json
import subprocess
import sys
import time
from contextlib import contextmanager
from random import Random

from corenet.cli.common import run
from corenet.client.http import Api
from tests.soak.traffic import Traffic

_MOST_GROWTH, _SETTLING_TIME, _MOST_FURTHER_ROUNDS = 0.1, 60, 8


@contextmanager
def _core(store):
    """Yields where it listens, and a function for its state. It stops when its input ends."""
    command = [sys.executable, "-m", "tests.soak.core", store]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, bufsize=1) as process:

        def state():
            process.stdin.write("\n")
            return json.loads(process.stdout.readline())

        yield json.loads(process.stdout.readline()), state


def _settled(state, idle):
    deadline = time.monotonic() + _SETTLING_TIME
    while ((now := state())["left"] or now["idle"] != idle) and time.monotonic() < deadline:
        time.sleep(0.5)
    return now


def _run_until_enough_connect(traffic, count):
    """Makes `count` attaches, and more until half that many have connected.

    Faults come by the clock, so on a slow machine more of the attaches meet one, or are refused as overload.
    """
    wanted = traffic.tally["connected"] + (count + 1) // 2
    run(traffic.run(count))
    for _ in range(_MOST_FURTHER_ROUNDS):
        if traffic.tally["connected"] >= wanted:
            return
        run(traffic.run(count // 2))


def soak(attaches, subscribers, store="memory", seed=1):
    """Returns what is wrong, what was done, and the megabytes after the first tenth and at the end."""
    with _core(store) as (core, state):
        traffic, wrong, sizes = Traffic(Api(core["url"]), core["endpoints"], Random(seed), subscribers), [], []
        traffic.warm_up()
        time.sleep(0.2)
        idle = state()["idle"]
        for count in (attaches // 10, attaches - attaches // 10):
            _run_until_enough_connect(traffic, count)
            after = _settled(state, idle)
            sizes.append(after["megabytes"])
            wrong += [f"left after {traffic.tally['attaches']:,}: {after['left']}"] * bool(after["left"])
            wrong += [f"idle, it had {idle}, and now has {after['idle']}"] * (after["idle"] != idle)
    wrong += [f"{after['errors']} internal errors"] * bool(after["errors"])
    wrong += [f"fewer than {attaches // 2:,} attaches connected"] * (2 * traffic.tally["connected"] < attaches)
    return wrong, traffic.tally, sizes


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--attaches", type=int, default=200_000)
    parser.add_argument("--subscribers", type=int, default=5_000, help="The core keeps an SQN and a context for each")
    parser.add_argument("--store", default="memory", help="As for serve; its contents are changed")
    parser.add_argument("--seed", type=int, default=1)
    began = time.monotonic()
    wrong, tally, (first, last) = soak(**vars(parser.parse_args()))
    print(
        f"In {time.monotonic() - began:.0f} s:", ", ".join(f"{count:,} {what}" for what, count in tally.most_common())
    )
    print(f"Resident memory: {first:.1f} MB after the first tenth, {last:.1f} MB at the end ({last / first - 1:+.1%})")
    wrong += [f"memory has changed by over {_MOST_GROWTH:.0%}"] * (abs(last / first - 1) > _MOST_GROWTH)
    print("\n".join(f"FAILED: {text}" for text in wrong) or "No session, address, TEID, timer, task or socket is left.")
    return int(bool(wrong))


if __name__ == "__main__":
    sys.exit(main())
