"""Measures the planner as a whole process, and exits with 1 if it misses a target.

    cargo build --release && python3 benches/planner.py [AS3257.intra]

The networks, the Python baseline and the check of each plan are in networks.py.
"""

import argparse
import itertools
import json
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from measure import Finding, Run, measure, report
from networks import Instance, Topology


class Congested(NamedTuple):
    # The fat tree's k, or None for AS3257.
    k: int | None
    levels: int
    flows: int
    seed: int
    mbps: int
    # The flows that release 0.1.0 routes with this seed. No later release may route fewer.
    released: int
    # The targets: how far below `upper_bound` the plan may be, and how long it may take.
    gap: float = 0.02
    seconds: float = 5


CONGESTED = [
    Congested(8, 2, 300, 1, 15, released=171),
    Congested(8, 3, 300, 2, 15, released=160),
    Congested(8, 4, 300, 3, 15, released=152),
    Congested(12, 3, 1000, 4, 15, released=516),
    Congested(16, 4, 2500, 5, 15, released=1262),
    Congested(None, 2, 500, 6, 25, released=226),
    Congested(32, 4, 20_000, 1, 15, released=9984, gap=0.04, seconds=35),
]


@dataclass
class Bench:
    binary: Path
    folder: Path

    def save(self, net: Instance) -> None:
        (self.folder / "policy.toml").write_text("\n".join(net.policy_lines()) + "\n")

    def run(self, command: str, *flags: str) -> Run:
        arguments = [str(self.binary), command, "policy.toml", "--json", *flags]
        return measure(arguments, self.folder, "output.json")

    def last_output(self) -> Any:
        return json.loads((self.folder / "output.json").read_text())

    def congested(self, as3257: Path | None, seed: int | None) -> Iterator[Finding]:
        for row in CONGESTED:
            if row.k:
                topology = Topology.fat_tree(row.k)
            elif as3257:
                topology = Topology.rocketfuel(as3257)
            else:
                print("skipped AS3257: give the path of its Rocketfuel file to run it", flush=True)
                continue
            settings = (row.levels, row.flows, row.seed if seed is None else seed, row.mbps)
            net = Instance.draw(topology, *settings)
            self.save(net)
            best, plan = self.run("plan"), self.last_output()
            self.run("plan", "--solver", "fast")
            routed, greedy = net.check(plan), net.check(self.last_output())
            bound = plan["summary"]["upper_bound"]
            gap, least = 1 - routed / bound, row.released if seed is None else greedy
            name = f"k={row.k}" if row.k else "AS3257"
            text = (
                f"{name} {settings}: fast {greedy}, best {routed} (at least {least}), bound {bound}, "
                f"gap {gap:.1%}, {best.seconds:.1f} s, {best.processor_seconds:.1f} s of processor time"
            )
            yield text, least <= routed <= bound and gap <= row.gap and best.seconds <= row.seconds

    def uncongested(self) -> Iterator[Finding]:
        net = Instance.draw(Topology.fat_tree(16), 4, 10_000, 1)
        self.save(net)
        ours = min((self.run("plan") for _ in range(9)), key=lambda run: run.seconds)
        times = []
        for _ in range(3):
            start = time.perf_counter()
            routed = net.algorithm_1()
            times.append(time.perf_counter() - start)
        ratio = min(times) / ours.seconds
        text = (
            f"k=16, 10,000 flows: plan {ours.seconds * 1000:.0f} ms, Python {min(times):.2f} s, "
            f"{ratio:.1f} times faster"
        )
        yield text, ratio >= 10 and net.check(self.last_output()) == routed

    def scaling(self) -> Iterator[Finding]:
        runs = []
        for flows in (10_000, 100_000):
            self.save(Instance.draw(Topology.fat_tree(32), 4, flows, 1))
            tries = (self.run("compile", "-o", f"build-{flows}-{attempt}") for attempt in range(3))
            runs.append(min(tries, key=lambda run: run.seconds))
        few, many = runs
        ratio = many.seconds / few.seconds
        text = (
            f"compile at k=32: 10,000 flows {few.seconds:.2f} s, 100,000 flows {many.seconds:.2f} s "
            f"({ratio:.1f} times) and {many.megabytes:.0f} MB"
        )
        yield text, ratio <= 15 and many.megabytes < 1000


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("as3257", type=Path, nargs="?", help="Rocketfuel's weights.intra for AS3257")
    parser.add_argument("--binary", type=Path, default=Path(__file__).parents[1] / "target/release/mlsnet")
    parser.add_argument("--seed", type=int, help="draw the congested networks from this seed instead")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(arguments.binary.resolve(), Path(folder))
        congested = bench.congested(arguments.as3257, arguments.seed)
        all_met = report(itertools.chain(congested, bench.uncongested(), bench.scaling()))
    return 0 if all_met else 1


if __name__ == "__main__":
    sys.exit(main())
