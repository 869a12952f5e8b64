"""How soon the quick commands answer on the sample, beside importing Dagster: python -m benchmarks.startup"""

import subprocess
import sys
import time
from functools import partial

from benchmarks.commands import run, scratch
from benchmarks.harness import print_table, seconds
from sv_pipeline.home import Home

COMMANDS = {
    "import dagster": ["-c", "import dagster"],
    "--help": ["-m", "sv_pipeline", "--help"],
    "show": ["-m", "sv_pipeline", "show"],
    "query": ["-m", "sv_pipeline", "query", "select count(*) from risk"],
}


def main() -> None:
    with scratch() as folder:
        (folder / "data").mkdir()
        run(Home.at(folder / "data"))
        launch = partial(subprocess.run, cwd=folder, check=True, capture_output=True)
        starts = [partial(launch, [sys.executable, *arguments]) for arguments in COMMANDS.values()]
        rounds = [[seconds(start, clock=time.perf_counter) for start in starts] for _ in range(7)]
    best = list(map(min, zip(*rounds, strict=True)))
    rows = ([name, f"{wall:.2f}", f"{wall / best[0]:.2f}"] for name, wall in zip(COMMANDS, best, strict=True))
    print_table(["command", "wall s", "ratio"], rows)


if __name__ == "__main__":
    main()
