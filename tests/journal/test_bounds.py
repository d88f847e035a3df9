"""The journal's bounds."""

from collections import deque
from random import Random

import pytest

from corenet.journal import Caller, Journal, Trace
from corenet.journal.entries import SIZE_OF_ENTRY
from corenet.policy.decision import accept
from corenet.runtime.clock import Clock
from corenet.runtime.limits import Limits


@pytest.mark.parametrize(("most", "largest"), [(700, 10**9), (10**6, 3_000_000), (0, 10**9), (5, 4000)])
def test_the_journal_holds_exactly_the_newest_entries_that_fit(most, largest):
    journal, random = Journal(Clock(), Limits(journal_entries=most, journal_size=largest)), Random(1)
    expected = deque()
    for seq in range(1, 3001):
        length = random.randrange(8000)
        Trace(journal, "AAA", "SWm", "", Caller(), None, False).decide(accept("x" * length, ""))
        expected.append((seq, SIZE_OF_ENTRY + length))
        while len(expected) > most or sum(size for _, size in expected) > largest:
            expected.popleft()
        if random.random() < 0.02:
            held = [(entry.seq, SIZE_OF_ENTRY + len(entry.decision.reason)) for entry in journal.after()]
            assert (held, journal.dropped) == (list(expected), seq - len(expected))
