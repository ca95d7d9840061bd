"""Runs a command and measures it, and prints which targets are met."""

import os
import subprocess
import sys
import time
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

# What was measured, and whether it meets its target.
Finding = tuple[str, bool]


@dataclass
class Run:
    seconds: float
    processor_seconds: float
    megabytes: float
    status: int

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s, {self.processor_seconds:.2f} s of processor, {self.megabytes:.0f} MB"


def measure(
    command: list[str], folder: Path = Path(), output: str = os.devnull, may_fail: bool = False
) -> Run:
    """Runs the command in `folder`, and saves its standard output there as `output`."""
    with open(folder / output, "w") as file:
        start = time.perf_counter()
        child = subprocess.Popen(command, cwd=folder, stdout=file, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - start
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode and not may_fail:
        sys.exit(f"`{' '.join(command)}` exited with {child.returncode}")
    return Run(seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6, child.returncode)


def report(findings: Iterable[Finding]) -> bool:
    """Prints each finding as it comes, and says whether all the targets were met."""
    all_met = True
    for text, is_met in findings:
        print("met   " if is_met else "MISSED", text, flush=True)
        all_met &= is_met
    return all_met
