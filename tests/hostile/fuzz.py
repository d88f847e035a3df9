"""`make fuzz`: atheris on each target in turn, as many at a time as there are CPUs."""

import argparse
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from random import Random

_FOLDER = Path(".fuzz")


def fuzz(name, arguments):
    import atheris

    with atheris.instrument_imports(include=["corenet"]):
        from tests.hostile.damage import Damage
        from tests.hostile.rig import Rig
        from tests.hostile.targets import TARGETS

        rig = Rig().__enter__()  # libFuzzer ends the process
        target = TARGETS[name](rig)
    for number, seed in enumerate(target.seeds):
        (_FOLDER / name / f"seed-{number}").write_bytes(seed)

    def mutate(data, largest, seed):
        return target.damaged(data, Damage(Random(seed), target.donors, atheris.Mutate))[:largest]

    atheris.Setup([sys.argv[0], *arguments], target.take, custom_mutator=mutate)
    atheris.Fuzz()


def run(name, seconds):
    corpus, log = _FOLDER / name, _FOLDER / f"{name}.log"
    corpus.mkdir(parents=True, exist_ok=True)
    flags = f"-max_total_time={seconds} -max_len=100000 -timeout=10 -artifact_prefix={corpus}- -cross_over=0"
    with log.open("w") as output:
        command = [sys.executable, "-m", __spec__.name, "--alone", name, *flags.split(), str(corpus)]
        failed = subprocess.run(command, stdout=output, stderr=output, timeout=seconds + 900).returncode
    lines = log.read_text(errors="replace").splitlines()
    print(f"{name}: " + ("FAILED\n" + "\n".join(lines[-30:]) if failed else lines[-1]), flush=True)
    return failed


def main():
    if sys.argv[1:2] == ["--alone"]:
        return fuzz(sys.argv[2], sys.argv[3:])
    from tests.hostile.targets import TARGETS

    parser = argparse.ArgumentParser(description=f"The corpus, the logs and any failing input go to {_FOLDER}/.")
    parser.add_argument("targets", nargs="*", help=f"Some of {', '.join(TARGETS)}; all by default")
    parser.add_argument("--seconds", type=int, default=300, help="For each")
    options = parser.parse_args()
    if options.seconds < 1 or set(options.targets) - TARGETS.keys():
        parser.error(f"give at least one second, and targets among {', '.join(TARGETS)}")
    with ThreadPoolExecutor(os.cpu_count()) as threads:
        return int(any(list(threads.map(lambda name: run(name, options.seconds), options.targets or TARGETS))))


if __name__ == "__main__":
    sys.exit(main())
