"""The time and memory of a whole command, with its child processes."""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass

import click
import psutil


@dataclass(frozen=True)
class Usage:
    wall: float
    cpu: float
    memory: int
    """The peak of the largest process."""

    def __str__(self) -> str:
        return f"{self.wall:.1f} s wall, {self.cpu:.1f} s CPU, {self.memory / 1e9:.2f} GB"


def measure(*arguments: str) -> Usage:
    """Run Python with these arguments."""
    before, start, memory = psutil.Process().cpu_times(), time.perf_counter(), 0
    with tempfile.TemporaryFile("w+") as output:
        process = psutil.Popen([sys.executable, *arguments], stdout=output, stderr=output)
        while True:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                memory = max(memory, *(member.memory_info().rss for member in family))
            with suppress(subprocess.TimeoutExpired, psutil.TimeoutExpired):
                status = process.wait(0.1)
                break
        if status:
            output.seek(0)
            raise click.ClickException(output.read())
    wall, after = time.perf_counter() - start, psutil.Process().cpu_times()
    cpu = (
        after.children_user + after.children_system - before.children_user - before.children_system
    )
    return Usage(wall, cpu, memory)
