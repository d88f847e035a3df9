"""The shipped `dictionaries/` and `profiles/`: inside the package in a wheel, beside it in a checkout."""

from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import yaml

_PACKAGE = Path(__file__).parent
_ROOT = _PACKAGE / "data" if (_PACKAGE / "data").is_dir() else _PACKAGE.parent

PROFILES = _ROOT / "profiles"
DICTIONARIES = _ROOT / "dictionaries"


@cache
def read_dictionary(name: str) -> Any:
    text = (DICTIONARIES / f"{name}.yaml").read_text(encoding="utf-8")
    return yaml.load(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))


class Names:
    """Numbers from a dictionary, as attributes, so that code names a value and only the dictionary numbers it."""

    def __init__(self, numbers: dict[str, int]) -> None:
        for name, number in numbers.items():
            setattr(self, name, number)  # it interns the name, which makes reading it quicker

    if TYPE_CHECKING:  # at run time it would slow every access down

        def __getattr__(self, name: str) -> int: ...
