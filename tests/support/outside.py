"""What we did not write: reference data and other people's programs. A test skips where one is missing."""

import json
import shutil
from functools import cache
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
_REFERENCE = ROOT.parent / "shared"


def program(name):
    return shutil.which(name) or pytest.skip(f"{name} is not installed")


def _reference(name):
    if not (_REFERENCE / name).exists():
        pytest.skip(f"the reference file {name} is not beside the checkout")
    return (_REFERENCE / name).read_text()


def vectors(name):
    return json.loads(_reference(f"vectors/{name}.json"))


@cache
def _captured():
    return [json.loads(line) for line in _reference("wire.jsonl").splitlines()]


def captured(**wanted):
    """The octets of other implementations' messages, in their order. A value matches by its start."""
    rows = [row for row in _captured() if all(row[key].startswith(value) for key, value in wanted.items())]
    assert rows
    return [bytes.fromhex(row["hex"]) for row in rows]
