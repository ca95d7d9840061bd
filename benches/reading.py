"""Measures how time and memory grow with the size of a policy, and exits with 1 if it misses a target.

    cargo build --release && python3 benches/reading.py [PART ...]

The parts are `million`, `check`, `python` and `limits`. They need 8 GB of disk in the temporary folder.
"""

import argparse
import itertools
import json
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from measure import Finding, Run, measure, report
from networks import Instance, Topology

MIB = 1 << 20
# The most bytes that a policy may have.
LIMIT = 128 * MIB
# The address space in which every file within the limits must be handled.
CAP = 2_000_000_000


def network(hosts: int) -> Iterator[str]:
    """The start of a policy with this many hosts, named `h0`, `h1` and so on."""
    yield 'version = 2\n[groups]\nall = { level = "Public", categories = ["IP", "TCP"] }\n[switches]\n'
    yield from (f's{n}.level = "Public"\n' for n in range(hosts // 500 + 1))
    yield "[hosts]\n"
    for n in range(hosts):
        at, ip = f"s{n // 500}:{n % 500 + 1}", f"10.{n // 50_000}.{n // 250 % 200}.{n % 250 + 1}"
        yield f'h{n} = {{ at = "{at}", ip = "{ip}", group = "all" }}\n'


def repeated(start: str, item: str, end: str = "") -> Iterator[str]:
    """A text just within the limit, with a megabyte to spare for a file that includes it."""
    yield start
    yield from itertools.repeat(item * (MIB // len(item)), LIMIT // MIB - 2)
    yield end


def pairs(count: int) -> Iterable[tuple[int, int]]:
    return itertools.islice(itertools.combinations(range(2001), 2), count)


def awkward_files() -> Iterator[tuple[str, int, dict[str, Iterable[str]]]]:
    """Each case has a description, the exit status that `check` must give, and its files."""
    small, large = "".join(network(2001)), "".join(network(99_000))

    def toml(*parts: Iterable[str]) -> dict[str, Iterable[str]]:
        return {"policy.toml": itertools.chain(*parts)}

    def csv(*parts: Iterable[str]) -> dict[str, Iterable[str]]:
        return {"policy.toml": ['include = "more.csv"\n', small], "more.csv": itertools.chain(*parts)}

    def globs(glob: str) -> Iterator[str]:
        return (f'[[flows]]\nsubject = "h0"\nobject = "{glob % n}"\n' for n in range(10_000, 29_000))

    inline = (f'{{ subject = "h{a}", object = "h{b}", demand = "1Mbps" }},\n' for a, b in pairs(2_000_000))
    yield "2,000,000 flows in one array", 0, toml(["flows = [\n"], inline, ["]\n", small])
    yield (
        "2,000,000 flows in CSV",
        0,
        csv(["subject,object\n"], (f"h{a},h{b}\n" for a, b in pairs(2_000_000))),
    )
    yield "19,000 globs such as `*12345` on 99,000 hosts", 0, toml([large], globs("*%d"))
    yield "one list of globs", 0, toml(repeated(small + '[[flows]]\nsubject = "h0"\nobject = [', '"*",', "]"))
    yield "one list of ports", 0, toml(repeated(small + "[categories.A]\nprotocol = 6\nports = [", "1,", "]"))
    everyone = "[[flows]]\nsubject = '*'\nobject = 'h?[0-9]?'\ndeclassify = { to = 'Public', reason = 'TLS' }"
    yield "1,800,000 exceptions from one glob", 0, toml([small, everyone])
    wide = "".join(f"C{n} = {{}}\n" for n in range(1023)) + "Z = { protocol = 47 }\n"
    labels = small.replace('"TCP"]', '"TCP", "Z"]')
    only = (f'{{subject="h{a}",object="h{b}",only=["Z"],except="UDP"}},\n' for a, b in pairs(2_000_000))
    yield (
        "2,000,000 flows with 1,024 categories",
        0,
        toml(["flows = ["], only, ["]\n", labels, "[categories]\n", wide]),
    )
    switches = "version = 2\ninclude = 'more.csv'\n[switches]\n"
    switches += "".join(f"{n}.level = 'Public'\n" for n in range(26_000))
    cables = (f"{n}:{port},{n + 1}:{port}\n" for n in range(0, 26_000, 2) for port in range(1, 510))
    yield (
        "6,600,000 links in CSV",
        0,
        {"policy.toml": [switches], "more.csv": itertools.chain(["from,to\n"], cables)},
    )
    prefixes = (f'"11.{n >> 14}.{n >> 6 & 255}.{n % 64 * 4}/30",' for n in range(990_000))
    router = '[hosts.router]\nat = "s4:9"\nip = "10.9.0.1"\ngroup = "all"\nprefixes = ['
    yield "990,000 prefixes", 0, toml([small, router], prefixes, ["]"])
    yield "empty lines", 0, toml(repeated(small, "\n"))
    yield "junk", 2, toml(repeated("", "=]{,.\n"))
    yield "open brackets", 2, toml(repeated("a = ", "["))
    yield "one key, repeated", 2, toml(repeated("", "a=1\n"))
    yield "different keys", 2, toml(f"k{n}.a.a.a=1\n" for n in range(7_000_000))
    yield "empty flows", 2, toml(repeated(small, "[[flows]]\n"))
    yield "one list of unknown hosts", 2, toml(repeated(small + "[[flows]]\nobject = [", '"x",', "]"))
    yield "one CSV row of commas", 2, csv(repeated("subject,object\n", ","))
    yield "too many flows in CSV", 2, csv(repeated("subject,object\n", "h0,h1\n"))
    yield "a file beyond the limit", 2, toml(repeated(small + "#" * 2 * MIB, "\n"))


@dataclass
class Bench:
    binary: Path
    folder: Path

    def write(self, name: str, parts: Iterable[str]) -> None:
        with open(self.folder / name, "w") as file:
            file.writelines(parts)

    def run(self, command: str, output: str = os.devnull, cap: int | None = None) -> Run:
        """Runs `mlsnet` in the folder. Without a cap on its memory, it must succeed."""
        arguments = [str(self.binary), *command.split()]
        if cap:
            arguments = ["sh", "-c", f'ulimit -v {cap // 1024} && exec "$@"', "sh", *arguments]
        return measure(arguments, self.folder, output, may_fail=cap is not None)

    def best(self, tries: int, command: str, output: str = os.devnull) -> Run:
        return min((self.run(command, output) for _ in range(tries)), key=lambda run: run.seconds)

    def million(self) -> Iterator[Finding]:
        runs: dict[str, list[Run]] = {"generate": [], "plan --json": []}
        for flows in (100_000, 1_000_000):
            tree = f"generate fat-tree --k 48 --levels 4 --flows {flows}"
            runs["generate"].append(self.best(3, tree, "policy.toml"))
            runs["plan --json"].append(self.best(3, "plan policy.toml --json"))
        for name, (few, many) in runs.items():
            ratio = many.seconds / few.seconds
            text = (
                f"{name}, k=48: 100,000 flows {few}; 1,000,000 flows {many}; {ratio:.1f} times as long, "
                f"{many.processor_seconds / few.processor_seconds:.1f} in processor time"
            )
            yield text, ratio <= 12 and many.megabytes < 2000
        run = self.run("compile policy.toml -o build")
        shutil.rmtree(self.folder / "build")
        yield f"compile, k=48, 1,000,000 flows: {run}", run.megabytes < 4000

    def check(self) -> Iterator[Finding]:
        self.run("generate fat-tree --k 32 --levels 4 --flows 100000", "policy.toml")
        run = self.best(3, "check policy.toml")
        yield f"check, k=32, 100,000 flows: {run}", run.megabytes < 100

    def python(self) -> Iterator[Finding]:
        net = Instance.draw(Topology.fat_tree(16), 4, 10_000, 1)
        self.write("policy.toml", (line + "\n" for line in net.policy_lines()))
        ours, theirs = [], []
        for _ in range(3):
            ours.append(self.best(7, "plan policy.toml --json"))
            start, processor_start = time.perf_counter(), time.process_time()
            routed = net.algorithm_1()
            theirs.append((time.perf_counter() - start, time.process_time() - processor_start))
        run, (seconds, processor_seconds) = min(ours, key=lambda run: run.seconds), min(theirs)
        self.run("plan policy.toml --json", "plan.json")
        is_right = net.check(json.loads((self.folder / "plan.json").read_text())) == routed
        text = (
            f"plan --json, k=16, 10,000 flows: {run.seconds * 1000:.0f} ms, Python {seconds:.2f} s; "
            f"{seconds / run.seconds:.0f} times faster, "
            f"{processor_seconds / run.processor_seconds:.0f} in processor time"
        )
        yield text, seconds / run.seconds >= 50 and is_right

    def limits(self) -> Iterator[Finding]:
        for name, status, files in awkward_files():
            for file, parts in files.items():
                self.write(file, parts)
            size = sum((self.folder / file).stat().st_size for file in files)
            run = self.run("check policy.toml --json", cap=CAP)
            yield f"check, {name} ({size / MIB:.0f} MiB): exit {run.status}, {run}", run.status == status


def main() -> int:
    parts: dict[str, Callable[[Bench], Iterator[Finding]]] = {
        part.__name__: part for part in (Bench.million, Bench.check, Bench.python, Bench.limits)
    }
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", nargs="*", help="by default, all of them")
    parser.add_argument("--binary", type=Path, default=Path(__file__).parents[1] / "target/release/mlsnet")
    arguments = parser.parse_args()
    if unknown := set(arguments.part) - set(parts):
        parser.error(f"unknown part `{unknown.pop()}`")
    all_met = True
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.part or parts:
            all_met &= report(parts[name](Bench(arguments.binary.resolve(), Path(folder))))
    return 0 if all_met else 1


if __name__ == "__main__":
    sys.exit(main())
