"""`make versions`: the tests on each supported Python, and with the lowest version of each dependency."""

import re
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from tests.support.outside import ROOT

_RUNS = {"3.11 lowest": "python3.11", "3.12": "python3.12", "3.13": "python3.13"}


def _lowest():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    needs = [*project["dependencies"], *project["optional-dependencies"]["redis"]]
    return ["==".join(re.match(r"([\w-]+)>=([\d.]+)", need).groups()) for need in needs]


def passes(name, python):
    with tempfile.TemporaryDirectory() as folder:
        pins, own = _lowest() if "lowest" in name else ["-c", "constraints.txt"], Path(folder, "bin/python")
        steps = [
            [python, "-m", "venv", folder],
            [own, "-m", "pip", "install", "-q", "--disable-pip-version-check", "-e", ".[dev]", *pins],
            [own, "-m", "pytest", "-q", "-n", "auto", "--maxprocesses", "4"],
        ]
        print(f"Python {name}", flush=True)
        return all(subprocess.run(step, cwd=ROOT).returncode == 0 for step in steps)


if __name__ == "__main__":
    failed = [
        name
        for name, python in _RUNS.items()
        if (name[:4] in sys.argv or not sys.argv[1:]) and not passes(name, python)
    ]
    sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
