"""`python -m sv_pipeline_tests.release.freeze NAME` records today's code as a release, in releases/NAME."""

import sys
from pathlib import Path

from sv_pipeline_tests.release import fingerprints, stored, surface

RELEASES = Path(__file__).with_name("releases")


def freeze(name):
    folder = RELEASES / name
    folder.mkdir(parents=True)  # which fails if the release is recorded already
    surface.record(folder / "surface.txt")
    fingerprints.record(folder / "fingerprints.jsonl")
    stored.store(folder / "home.tar.xz")


if __name__ == "__main__":
    freeze(*sys.argv[1:])
