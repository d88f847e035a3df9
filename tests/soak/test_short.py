from pathlib import Path

import pytest

from tests.soak.run import soak


@pytest.mark.skipif(not Path("/proc/self/statm").exists(), reason="the soak needs Linux")
def test_a_short_soak_leaves_nothing():
    wrong, tally, _ = soak(2000, 200)
    assert (wrong, tally["attaches"] >= 2000) == ([], True), tally
