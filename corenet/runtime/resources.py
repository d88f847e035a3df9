"""The shipped `dictionaries/` and `profiles/`: inside the package in a wheel, beside it in a checkout."""

from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import yaml

_PACKAGE = Path(__file__).parents[1]
_ROOT = _PACKAGE / "data" if (_PACKAGE / "data").is_dir() else _PACKAGE.parent

PROFILES = _ROOT / "profiles"
DICTIONARIES = _ROOT / "dictionaries"


@cache
def read_dictionary(name: str) -> Any:
    """`name`.yaml, or the files of the folder `name` with their tables joined in the order of the files' names."""
    if not (DICTIONARIES / name).is_dir():
        return _read(DICTIONARIES / f"{name}.yaml")
    joined: dict[str, Any] = {}
    for file in sorted((DICTIONARIES / name).glob("*.yaml")):
        for key, value in _read(file).items():
            joined[key] = joined.get(key, {}) | value if isinstance(value, dict) else value
    return joined


def _read(file: Path) -> Any:
    return yaml.load(file.read_text(encoding="utf-8"), getattr(yaml, "CSafeLoader", yaml.SafeLoader))


class Names:
    """Numbers from a dictionary, as attributes, so that code names a value and only the dictionary numbers it."""

    def __init__(self, numbers: dict[str, int]) -> None:
        for name, number in numbers.items():
            setattr(self, name, number)  # it interns the name, which makes reading it quicker

    if TYPE_CHECKING:  # at run time it would slow every access down

        def __getattr__(self, name: str) -> int: ...
