"""python-diameter's AVP types and dictionary, without the rest of it.

Importing `diameter` builds a class for every command and grouped AVP, which would be a third of our start-up time.
So its `message` folder is mounted under a private name, where its `__init__` does not run.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec, module_from_spec
from pathlib import Path
from typing import Any

_MOUNT = "_corenet_diameter_message"


def _mount() -> None:
    installed = find_spec("diameter")
    if installed is None or installed.origin is None:
        raise ModuleNotFoundError("python-diameter is not installed", name="diameter")
    spec = ModuleSpec(_MOUNT, None, is_package=True)
    spec.submodule_search_locations = [str(Path(installed.origin).with_name("message"))]
    sys.modules[_MOUNT] = module_from_spec(spec)


_mount()
avp_types: Any = import_module(f"{_MOUNT}.avp")
AVP_DICTIONARY: dict[int, Any] = avp_types.dictionary.AVP_DICTIONARY
AVP_VENDOR_DICTIONARY: dict[int, dict[int, Any]] = avp_types.dictionary.AVP_VENDOR_DICTIONARY
