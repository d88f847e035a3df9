"""A seeded sample of `make mutants`, which runs them all and writes the record that the sample is drawn from."""

import ipaddress
from fnmatch import fnmatchcase
from random import Random

import pytest

from corenet.protocols.gtp.values import Fteid
from tests.mutation import harmless
from tests.mutation.bench import OF_THE_WHOLE_RUN, bench
from tests.mutation.judging import Fate, is_as_listed, outcome_of, patterns, read_record
from tests.mutation.mutants import ALTER, Mutation, mutants_of
from tests.mutation.proxy import HEADER, Outgoing

RECORD = read_record()


def sample(interface, fates, count):
    among = [mutant for mutant, one in RECORD.items() if mutant.kind.startswith(interface) and one.fate in fates]
    return Random(interface).sample(among, count)


@pytest.fixture(scope="module")
def lab():
    with bench() as lab:
        yield lab


@pytest.mark.parametrize(
    "mutant", [one for name in ("SWm", "S2b", "SWu") for one in sample(name, [Fate.NAMED], 10)], ids=str
)
def test_a_mutant_that_breaks_a_shall_fails_the_run_by_its_name(lab, mutant):
    for timeout in (1, 20):  # the first may be too short for a busy machine to get as far as the element
        outcome = outcome_of(lab, mutant, RECORD[mutant].scenario, timeout)
        if outcome and outcome.fate is Fate.NAMED:
            return
    pytest.fail(outcome.said if outcome else "the reference ePDG no longer sends this; run make mutants")


@pytest.mark.parametrize("mutant", sample("S", [Fate.WARNED, Fate.SURVIVED], 8), ids=str)
def test_a_listed_survivor_fails_nothing(lab, mutant):
    outcome = outcome_of(lab, mutant, RECORD[mutant].scenario, 20)
    assert outcome.fate is RECORD[mutant].fate, outcome.said


@pytest.mark.parametrize(
    "options",
    [
        {"change": harmless.reversed_order},
        {"change": harmless.vendor_elements},
        {"delay": harmless.slow_afterwards(2.2)},
    ],
    ids=["order", "vendor elements", "slowness"],
)
def test_a_harmless_difference_fails_nothing(lab, options):
    names = ["detach"] if "delay" in options else ["case-c", "unknown-user", "dedicated-bearer", "qos-change", "abort"]
    verdicts = lab.verdicts([*names, *OF_THE_WHOLE_RUN], timeout=30, **options)
    assert set(verdicts.values()) == {"PASS"}, verdicts


def test_the_list_has_each_mutant_that_is_not_named_and_no_other():
    assert [str(mutant) for mutant, one in RECORD.items() if not is_as_listed(mutant, one.fate)] == []
    assert [one for one in patterns() if not any(fnmatchcase(str(mutant), one) for mutant in RECORD)] == []


def test_a_damaged_f_teid_leads_only_to_the_benchs_own_address(lab):
    message = Outgoing("S2b", "Create Session Request", {HEADER: {}, "Sender F-TEID": Fteid(30, 1, "127.0.0.1")})
    trees = [Mutation(one, lab.elsewhere)(message) for one in mutants_of(message) if one.operation == ALTER]
    assert {tree["Sender F-TEID"].ipv4 for tree in trees} == {"127.0.0.1", lab.elsewhere}
    assert ipaddress.ip_address(lab.elsewhere).is_loopback
