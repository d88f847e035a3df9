"""What a run makes of a mutant, and what the data files say that it should."""

import re
from enum import StrEnum
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple

import yaml

from tests.mutation.bench import OF_THE_WHOLE_RUN, NoConnection
from tests.mutation.mutants import Mutant, Mutation
from tests.mutation.proxy import HEADER

PROBE = "tunnel-comes-up"
RECORD = Path(__file__).with_name("record.tsv")  # written by `make mutants`
_EXCEPTIONS = yaml.safe_load(Path(__file__).with_name("survivors.yaml").read_text())

# The words of the specifications for what the code has another name for.
_SYNONYMS = {
    "flags": "P bit",
    "application_id": "Application-ID|Auth-Application-Id",
    "teid": "TEID",
    "sequence": "sequence number",
    "message_id": "message id",
    "initiator_spi": "initiator's SPI",
    "responder_spi": "responder's SPI",
    "is_response": "Response flag",
    "is_from_initiator": "Initiator flag",
    "CERT": "certificate",
    "Nonce": "nonce",
    "D": "Delete",
    "SA": "proposal",
    "CP": "CFG_REPLY|CFG_REQUEST",
    "Sender F-TEID": "sender's F-TEID",
}


class Fate(StrEnum):
    """From the best to the worst."""

    NAMED = "named"  # the run fails, and names the element
    UNNAMED = "unnamed"  # it fails
    WARNED = "warned"
    SURVIVED = "survived"


class Outcome(NamedTuple):
    fate: Fate
    scenario: str
    said: str = ""


def outcome_of(bench, mutant, scenario, timeout):
    """Runs one scenario against the mutant, between the first probe and the last scenarios of a whole run."""
    mutation, failures, warnings = Mutation(mutant, bench.elsewhere), [], []
    try:
        for result in bench.run(dict.fromkeys([PROBE, scenario, *OF_THE_WHOLE_RUN]), mutation, timeout=timeout):
            if result.lacking:  # it says how far the attach got
                failures, scenario = [*failures, *result.reasons], result.scenario.name
            elif result.verdict == "fail":
                failures += [*result.complaints, *(one for one in result.reasons if one.startswith("The UE's last"))]
            warnings += result.reasons if result.verdict == "warn" else []
            if _names(mutant, "\n".join(failures)):
                break
    except NoConnection as error:
        failures.append(str(error))
    said = "\n".join(failures or warnings)
    if not mutation.hits:
        return None
    if failures:
        return Outcome(Fate.NAMED if _names(mutant, said) else Fate.UNNAMED, scenario, said)
    return Outcome(Fate.WARNED if warnings else Fate.SURVIVED, scenario, said)


def _names(mutant, text):
    """Whether the text has the name of the message that is lost, or of the AVP, IE or payload, or of a part of that."""
    # The probe's fixed words name much that is not wrong. Only the step that it misses counts, for a lost message.
    text = re.sub(r"(?m)^Done: .*|^Not done: ([^.]*).*", "" if mutant.path else r"\1", text)
    if mutant.path:
        names = [re.sub(r"^N\((.*)\)$", r"\1", name) for name in mutant.path if name[:1].isupper()]
        is_grouped = len(names) > 1 and names[0] == "Bearer Context"
        names = [mutant.path[-1]] if mutant.path[0] == HEADER else names[is_grouped:] or mutant.path[:1]
        words = [*map(re.escape, names), *filter(None, map(_SYNONYMS.get, names))]
    else:
        name = re.sub(r"^\S+ | \(.*", "", mutant.kind)
        request = re.sub("A$", "R", name).replace("esponse", "equest")
        words = [name, request, *["Delete|deleted"] * ("deletion" in mutant.kind)]
    return re.search(rf"(?<![\w-])({'|'.join(words)})(?![\w-])", text) is not None


def exception_for(mutant):
    """The section of survivors.yaml that lists the mutant, if one does."""
    for section, entries in _EXCEPTIONS.items():
        if any(fnmatchcase(str(mutant), pattern) for entry in entries for pattern in entry["mutants"]):
            return section
    return None


def patterns():
    return [pattern for entries in _EXCEPTIONS.values() for entry in entries for pattern in entry["mutants"]]


def is_as_listed(mutant, fate):
    section = exception_for(mutant)
    if fate in (Fate.WARNED, Fate.SURVIVED):
        return section in ("allowed", "unseen")
    return section == (None if fate is Fate.NAMED else "unnamed")


def read_record():
    rows = (line.split("\t") for line in RECORD.read_text().splitlines())
    return {Mutant.parse(mutant): Outcome(Fate(fate), scenario) for mutant, fate, scenario in rows}


def write_record(outcomes):
    RECORD.write_text("".join(sorted(f"{mutant}\t{one.fate}\t{one.scenario}\n" for mutant, one in outcomes.items())))
