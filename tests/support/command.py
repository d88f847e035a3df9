"""The `corenet` command in a process of its own."""

import json
import subprocess
import sys
import time
from contextlib import contextmanager

from corenet.client.http import Api

CORENET = [sys.executable, "-m", "corenet"]


def run(*arguments, **options):
    return subprocess.run([*CORENET, *map(str, arguments)], capture_output=True, text=True, timeout=240, **options)


@contextmanager
def serving(folder, *arguments, **options):
    """Yields the process, with `status`, `url` and `api` added."""
    ready = folder / "ready.json"
    command = [*CORENET, "serve", "--free-ports", "--ready-file", ready, *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options) as process:
        try:
            deadline = time.monotonic() + 30
            while not ready.exists():
                assert process.poll() is None, process.stderr.read()
                assert time.monotonic() < deadline
                time.sleep(0.01)
            process.status = json.loads(ready.read_text())
            process.url = f"http://127.0.0.1:{process.status['endpoints']['http']['port']}"
            process.api = Api(process.url)
            yield process
        finally:
            process.kill()
