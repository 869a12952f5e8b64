"""Every fact that a user's program can depend on, a line each. Running this file records today's in surface.txt."""

from pathlib import Path

from sv_pipeline_tests.release import pipeline_surface, python_surface

RECORD = Path(__file__).with_name("surface.txt")


def surface():
    return {line for part in (*python_surface.PARTS, *pipeline_surface.PARTS) for line in part()}


def record(file):
    file.write_text("".join(f"{line}\n" for line in sorted(surface())), encoding="utf-8")


if __name__ == "__main__":
    record(RECORD)
