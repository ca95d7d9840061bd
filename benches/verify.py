#!/usr/bin/env python3
"""Times `mlsnet verify` against `mlsnet compile` on a 32-ary fat tree with 100,000 flows, and weighs `mlsnet test`.

Usage: cargo build --release && benches/verify.py [MLSNET]
Exits 1 if `verify` takes more than 3 times the processor time with compliant paths, or `test` takes 1 GB.
"""

import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from measure import measure

MOST_RATIO = 3
MOST_MEGABYTES = 1000
RUNS = 3
TREE = ["generate", "fat-tree", "--k", "32", "--levels", "4", "--flows", "100000", "--seed", "1"]
# Each category of ports multiplies the classes of packet.
PORT_CATEGORIES = "\n[categories]\n" + "".join(
    f'Service{number} = {{ protocol = "tcp", ports = [{1000 + number}] }}\n' for number in range(16)
)


def main(mlsnet: str) -> int:
    def generate(*flags: str) -> str:
        return subprocess.check_output([mlsnet, *TREE, *flags], text=True)

    policies = {
        "compliant paths only": generate(),
        "conflicts minimised": generate("--minimize"),
        "16 port categories": generate() + PORT_CATEGORIES,
    }
    print("| policy | `compile` | `verify` | ratio |\n|---|---|---|---|")
    ratios = []
    with tempfile.TemporaryDirectory() as folder:
        policy = Path(folder, "policy.toml")
        commands = [[mlsnet, "compile", str(policy), "-o", f"{folder}/out"], [mlsnet, "verify", str(policy)]]
        for name, text in policies.items():
            policy.write_text(text)
            runs = [[measure(command).processor_seconds for command in commands] for _ in range(RUNS)]
            compiling, verifying = map(statistics.median, zip(*runs, strict=True))
            ratios.append(verifying / compiling)
            print(f"| {name} | {compiling:.1f} s | {verifying:.1f} s | {ratios[-1]:.1f} |", flush=True)
        policy.write_text(policies["compliant paths only"])
        test = measure([mlsnet, "test", str(policy), "--switch", "embedded"])
        print(f"\n`test` takes {test.megabytes:.0f} MB and {test.processor_seconds:.0f} s of processor time.")
    return int(ratios[0] > MOST_RATIO or test.megabytes >= MOST_MEGABYTES)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1] if len(sys.argv) > 1 else "target/release/mlsnet"))
