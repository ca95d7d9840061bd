#!/usr/bin/env python3
"""Times `mlsnet verify` against `mlsnet compile` on a 16-ary fat tree with 10,000 flows.

Usage: cargo build --release && benches/verify.py [MLSNET]
Exits 1 if `verify` takes more than 20 times as long.
"""

import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

TARGET = 20
RUNS = 5
TREE = ["generate", "fat-tree", "--k", "16", "--levels", "4", "--flows", "10000", "--seed", "1"]
# Each category of ports multiplies the classes of packet.
PORT_CATEGORIES = "\n[categories]\n" + "".join(
    f'Service{number} = {{ protocol = "tcp", ports = [{1000 + number}] }}\n' for number in range(16)
)


def seconds(command: list[str]) -> tuple[float, float]:
    """The wall-clock and the processor time of a command that must succeed."""

    def clocks() -> tuple[float, float]:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return time.perf_counter(), usage.ru_utime + usage.ru_stime

    start = clocks()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    end = clocks()
    return end[0] - start[0], end[1] - start[1]


def main(mlsnet: str) -> int:
    def generate(*flags: str) -> str:
        return subprocess.check_output([mlsnet, *TREE, *flags], text=True)

    policies = {
        "compliant paths only": generate(),
        "conflicts minimised": generate("--minimize"),
        "16 port categories": generate() + PORT_CATEGORIES,
    }
    print("| policy | `compile` | `verify` | ratio | ratio of processor time |\n|---|---|---|---|---|")
    worst = 0.0
    with tempfile.TemporaryDirectory() as folder:
        policy = Path(folder, "policy.toml")
        commands = [[mlsnet, "compile", str(policy), "-o", f"{folder}/out"], [mlsnet, "verify", str(policy)]]
        for name, text in policies.items():
            policy.write_text(text)
            runs = [[value for command in commands for value in seconds(command)] for _ in range(RUNS)]
            compiling, compiling_cpu, verifying, verifying_cpu = map(
                statistics.median, zip(*runs, strict=True)
            )
            ratio, cpu_ratio = verifying / compiling, verifying_cpu / compiling_cpu
            print(f"| {name} | {compiling:.2f} s | {verifying:.2f} s | {ratio:.1f} | {cpu_ratio:.1f} |")
            worst = max(worst, ratio)
    return int(worst > TARGET)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1] if len(sys.argv) > 1 else "target/release/mlsnet"))
