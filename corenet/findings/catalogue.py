"""The rules of findings. `error` is for a "shall" that was read in the specification, and `warning` for the rest."""

from typing import Any, NamedTuple

from corenet.policy.decision import Code
from corenet.runtime.resources import read_dictionary


class Rule(NamedTuple):
    name: str
    severity: str
    clause: str
    topic: str
    when: str


RULES = {name: Rule(name, *entry) for name, entry in read_dictionary("findings")["rules"].items()}


class Departure(NamedTuple):
    """One thing that a message does wrong."""

    rule: str
    text: str  # says what to change
    code: Code | None = None  # what `strict` refuses with; None where the node's own answer stands
    values: dict[str, Any] | None = None  # of that refusal
    clause: str | None = None  # where it is more exact than the rule's
    severity: str | None = None  # where the text is more lenient in this case than in the rule's others
