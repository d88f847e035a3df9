"""The environment of a UE whose messages and decisions are to be shown."""

from dataclasses import dataclass, field

from corenet.journal import Journal
from corenet.journal.tap import JournalTap
from corenet.transport.environment import Environment


@dataclass
class JournalledEnvironment(Environment):
    journal: Journal = field(init=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.journal = Journal(self.clock, self.limits)
        self.tap = JournalTap(self.journal)
