"""Runs every mutant and every harmless difference, and prints the score: `make mutants`."""

import argparse
import inspect
import ipaddress
import re
import sys
import time
from collections import Counter, defaultdict
from fnmatch import fnmatchcase

from tests.mutation import harmless
from tests.mutation.bench import OF_THE_WHOLE_RUN, SCENARIOS, bench
from tests.mutation.judging import Fate, exception_for, is_as_listed, outcome_of, read_record, write_record
from tests.mutation.mutants import mutants_of

_SHORT, _LONG = 0.4, 2  # seconds of --timeout; the second tells a mutant's failure from a busy machine's
_MOST_TRIES, _TRIES_IF_LISTED = 5, 2  # scenarios for one mutant; fewer for one in survivors.yaml
_OF_THE_LINK = ("SWm DPR", "SWm DWR", "SWm DWA")  # sent when a timer ends or the ePDG stops, and in no scenario
_SLOW = {
    "slow attach": (harmless.slow_attach(0.6), ["normal-attach", "case-c", "unknown-user", "ike-retransmission"]),
    "slow answers": (harmless.slow_afterwards(2.5), ["detach", "abort", "network-release", "reauthorization"]),
}


def survey(lab):
    """Runs every scenario once. Returns for each mutant the scenarios that send its element, with their costs."""
    senders, sent = defaultdict(dict), {}

    def note(message):
        mutants = mutants_of(message) if message.kind not in _OF_THE_LINK else ()
        sent.update({mutant: frozenset(mutants) for mutant in mutants if mutant not in sent})
        return message.tree

    for result in lab.run(SCENARIOS, note):
        if result.verdict not in ("pass", "skip"):
            sys.exit(f"the reference ePDG does not pass {result.scenario.name}: {' '.join(result.reasons)}")
        for mutant, shape in sent.items():
            senders[mutant][result.scenario.name] = result.seconds, shape
        sent.clear()
    return senders


def candidates(mutant, senders, recorded):
    """The scenarios to try: the recorded one, those that name the element, and then the cheapest of other shapes."""
    name = re.sub(r"^\S+ | \(.*", "", mutant.kind)
    words = [one.removeprefix("N(").removesuffix(")") for one in mutant.path if one[:1].isupper()][-1:]
    words += [name, re.sub("A$", "R", name)] if mutant.kind.startswith("SWm") else []

    def rank(scenario):
        source, group = inspect.getsource(SCENARIOS[scenario].steps), SCENARIOS[scenario].group
        is_fit = any(word in source for word in words) or (group == "data" and "F-TEID" in str(mutant))
        return scenario != recorded, group == "basics", not is_fit, senders[scenario][0]

    by_shape = {}
    for scenario in sorted(senders, key=rank):
        by_shape.setdefault((rank(scenario)[:3], senders[scenario][1]), scenario)
    ordered = list(by_shape.values()) + [one for one in sorted(senders, key=rank) if one not in by_shape.values()]
    return ordered[: _TRIES_IF_LISTED if exception_for(mutant) else _MOST_TRIES]


def best_outcome(lab, mutant, scenarios):
    outcomes = []
    for scenario in scenarios:
        outcome = outcome_of(lab, mutant, scenario, _SHORT)
        if outcome is None or (outcome.fate is Fate.UNNAMED and not is_as_listed(mutant, outcome.fate)):
            outcome = outcome_of(lab, mutant, scenario, _LONG)
        outcomes += filter(None, [outcome])
        if outcome and outcome.fate in (Fate.NAMED, Fate.UNNAMED) and is_as_listed(mutant, outcome.fate):
            break
    return min(outcomes, key=lambda one: list(Fate).index(one.fate))


def run_mutants(lab, wanted, only_unlisted):
    """Returns how many mutants fare otherwise than survivors.yaml says."""
    senders, record, surprises = survey(lab), read_record(), 0
    outcomes = {mutant: record[mutant] for mutant in senders if mutant in record}
    for mutant in sorted(senders):
        is_settled = only_unlisted and mutant in record and is_as_listed(mutant, record[mutant].fate)
        if fnmatchcase(str(mutant), wanted) and not is_settled:
            scenarios = candidates(mutant, senders[mutant], mutant in record and record[mutant].scenario)
            outcomes[mutant] = outcome = best_outcome(lab, mutant, scenarios)
            write_record(outcomes)
            if not is_as_listed(mutant, outcome.fate):
                surprises += 1
                print(f"{outcome.fate.upper()} {mutant}, in {outcome.scenario}: {outcome.said[:600]!r}", flush=True)
    write_record(outcomes)
    for interface in ("SWm", "S2b", "SWu", ""):
        own = {mutant: one for mutant, one in outcomes.items() if mutant.kind.startswith(interface)}
        counts = Counter(exception_for(mutant) or one.fate for mutant, one in own.items())
        print(
            f"{interface or 'All'}: {len(own)} mutants; {', '.join(f'{n} {fate}' for fate, n in counts.most_common())}"
        )
    return surprises


def run_harmless(lab):
    """Returns how many scenarios do not pass a harmless difference."""
    runs = {
        "reversed order": lambda: lab.run(SCENARIOS, harmless.reversed_order),
        "vendor elements": lambda: lab.run(SCENARIOS, harmless.vendor_elements),
    }
    for name, (delay, scenarios) in _SLOW.items():
        runs[name] = lambda d=delay, s=scenarios: lab.run([*s, *OF_THE_WHOLE_RUN], delay=d, timeout=10)
    blamed = 0
    for name, run in runs.items():
        results = list(run())
        wrong = [one for one in results if one.verdict not in ("pass", "skip")]
        print(f"{name}: {len(wrong)} of {len(results)} scenarios object", flush=True)
        for one in wrong:
            print(f"  {one.verdict.upper()} {one.scenario.name}: {' '.join(one.reasons)}")
        blamed += len(wrong)
    return blamed


def stay_on_loopback(event, arguments):
    """An audit hook that stops whatever a damaged address would send elsewhere."""
    is_sending = event in ("socket.sendto", "socket.sendmsg", "socket.connect") and isinstance(arguments[1], tuple)
    if is_sending and not ipaddress.ip_address(arguments[1][0].removeprefix("::ffff:")).is_loopback:
        raise PermissionError(f"{arguments[1][0]} is not on loopback")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pattern", nargs="?", help="only these mutants, as in 'S2b *: alter *'; or 'harmless'")
    parser.add_argument("--new", action="store_true", help="only mutants that are not in the record as listed")
    options, began = parser.parse_args(), time.monotonic()
    sys.addaudithook(stay_on_loopback)
    with bench() as lab:
        wrong = 0 if options.pattern == "harmless" else run_mutants(lab, options.pattern or "*", options.new)
        wrong += run_harmless(lab) if options.pattern == "harmless" or not (options.pattern or options.new) else 0
    print(f"{wrong} surprises, in {time.monotonic() - began:.0f} s and {time.process_time():.0f} s of CPU")
    return int(wrong > 0)


if __name__ == "__main__":
    sys.exit(main())
