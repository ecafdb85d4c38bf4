"""Run commands as processes of their own, and watch their files."""

import subprocess
import sys
import time
from contextlib import contextmanager

from torchtrack.cli.main import main


def run(*arguments):
    return main([str(argument) for argument in arguments])


@contextmanager
def running(*arguments, **options):
    command = [sys.executable, "-m", "torchtrack", *map(str, arguments)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)
    return result


def rows_in(path):
    return [line.split(",") for line in path.read_text().splitlines()] if path.exists() else []


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}
