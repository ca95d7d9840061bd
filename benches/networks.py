"""The networks of the planning benchmark, with a baseline and a plan checker that share no code with mlsnet.

The published figures depend on the exact instances. Changing the order of the links, or of the calls to
the random generator, gives different ones.
"""

import ipaddress
import itertools
import json
import math
import random
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

LEVEL_NAMES = ("Public", "Confidential", "Secret", "TopSecret")
# For each role of the object, the signs that (subject's level - object's level) may have.
PERMITTED_SIGNS = {"provider": (0, 1), "receiver": (-1, 0), "both": (0,)}


class Topology(NamedTuple):
    links: list[frozenset[str]]
    # The edge switch of each host.
    switch_of: dict[str, str]

    @classmethod
    def fat_tree(cls, k: int) -> "Topology":
        tree, half = cls([], {}), range(k // 2)
        for pod, row in itertools.product(range(k), half):
            edge, aggregation = f"e{pod}_{row}", f"a{pod}_{row}"
            for lower, prefix in ((edge, f"a{pod}"), (aggregation, f"c{row}")):
                tree.links.extend(frozenset((lower, f"{prefix}_{column}")) for column in half)
            for column in half:
                tree.switch_of[f"h{pod}_{row}_{column}"] = edge
        return tree

    @classmethod
    def rocketfuel(cls, file: Path) -> "Topology":
        """Reads `FROM TO WEIGHT` lines. Routers are numbered as they first appear, and get one host each."""
        rows = [line.split()[:2] for line in file.read_text().splitlines() if line.strip()]
        number = {router: n for n, router in enumerate(dict.fromkeys(itertools.chain(*rows)))}
        links = {frozenset(f"s{number[router]}" for router in row) for row in rows}
        return cls(sorted(links, key=sorted), {f"h{n}": f"s{n}" for n in number.values()})


class Flow(NamedTuple):
    subject: str
    object: str
    role: str
    mbps: int
    level: int


@dataclass
class Instance:
    topology: Topology
    switch_levels: dict[str, int]
    host_levels: dict[str, int]
    flows: list[Flow]
    # The capacity of every link, which is infinite for an uncongested network.
    mbps: float

    @classmethod
    def draw(
        cls, topology: Topology, levels: int, flows: int, seed: int, mbps: float = math.inf
    ) -> "Instance":
        """Spreads the levels evenly, and draws permitted flows of 1 to 10 Mbps between distinct pairs."""
        rng = random.Random(seed)

        def spread_levels(nodes: set[str]) -> dict[str, int]:
            order = sorted(nodes)
            rng.shuffle(order)
            return dict(sorted(zip(order, itertools.cycle(range(levels)))))

        switch_levels = spread_levels(set(itertools.chain(*topology.links)))
        host_levels = spread_levels(set(topology.switch_of))
        hosts, roles = list(host_levels), list(PERMITTED_SIGNS)
        by_pair: dict[frozenset[str], Flow] = {}
        while len(by_pair) < flows:
            ends, role = rng.sample(hosts, 2), rng.choice(roles)
            a, b = (host_levels[host] for host in ends)
            if (a > b) - (a < b) in PERMITTED_SIGNS[role] and frozenset(ends) not in by_pair:
                # Information only moves up, so a permitted flow has the level of its lower host.
                by_pair[frozenset(ends)] = Flow(ends[0], ends[1], role, rng.randint(1, 10), min(a, b))
        return cls(topology, switch_levels, host_levels, list(by_pair.values()), mbps)

    def policy_lines(self) -> Iterator[str]:
        ports = {switch: itertools.count(1) for switch in self.switch_levels}

        def next_port(switch: str) -> str:
            return f"{switch}:{next(ports[switch])}"

        yield "version = 1\n[switches]"
        for switch, level in self.switch_levels.items():
            yield f'{switch} = {{ level = "{LEVEL_NAMES[level]}" }}'
        yield "[hosts]"
        for offset, (host, level) in enumerate(self.host_levels.items()):
            at, ip = next_port(self.topology.switch_of[host]), ipaddress.IPv4Address("10.0.0.1") + offset
            label = f'level = "{LEVEL_NAMES[level]}", categories = ["ARP", "IP", "TCP"]'
            yield f'{host} = {{ at = "{at}", ip = "{ip}/8", {label} }}'
        for link in self.topology.links:
            yield f"[[links]]\nbetween = {json.dumps([next_port(end) for end in sorted(link)])}"
            if math.isfinite(self.mbps):
                yield f'capacity = "{self.mbps}Mbps"'
        for number, flow in enumerate(self.flows):
            yield f'[[flows]]\nname = "f{number}"\nsubject = "{flow.subject}"\nobject = "{flow.object}"'
            yield f'role = "{flow.role}"\ndemand = "{flow.mbps}Mbps"'

    def algorithm_1(self) -> int:
        """Gives each flow in turn its shortest compliant path that fits, and counts those that get one."""
        residual: dict[str, dict[str, float]] = defaultdict(dict)
        for a, b in self.topology.links:
            residual[a][b] = residual[b][a] = self.mbps
        routed = 0
        for flow in self.flows:
            if path := self.shortest_path(flow, residual):
                routed += 1
                for a, b in itertools.pairwise(path):
                    residual[a][b] = residual[b][a] = residual[a][b] - flow.mbps
        return routed

    def shortest_path(self, flow: Flow, residual: dict[str, dict[str, float]]) -> list[str] | None:
        source, sink = self.topology.switch_of[flow.subject], self.topology.switch_of[flow.object]
        levels = self.switch_levels
        paths = {source: [source]} if levels[source] >= flow.level else {}
        # The list grows during the loop, which makes this a breadth-first search.
        reached = list(paths)
        for here in reached:
            if sink in paths:
                break
            for there, free in residual[here].items():
                if there not in paths and levels[there] >= flow.level and free >= flow.mbps:
                    paths[there] = [*paths[here], there]
                    reached.append(there)
        return paths.get(sink)

    def check(self, plan: Any) -> int:
        """Counts the flows that `plan --json` routed. Raises ValueError if the plan breaks the policy."""
        by_name = {entry["name"]: entry for entry in plan["flows"]}
        if not len(plan["flows"]) == len(by_name) == len(self.flows):
            raise ValueError("the plan has the wrong number of flows")
        links, routed = set(self.topology.links), 0
        loads: Counter[frozenset[str]] = Counter()
        for number, flow in enumerate(self.flows):
            entry = by_name[f"f{number}"]
            if not entry["path"] and entry["status"] in ("no_path", "no_capacity"):
                continue
            first, *switches, last = entry["path"]
            hops = [frozenset(hop) for hop in itertools.pairwise(switches)]
            edges = [self.topology.switch_of[host] for host in (flow.subject, flow.object)]
            requirements = {
                "have the status `routed`": entry["status"] == "routed",
                "join its two hosts": (first, last) == (flow.subject, flow.object),
                "start and end at their edge switches": switches[:1] + switches[-1:] == edges,
                "follow links": links.issuperset(hops),
                "avoid loops": len(set(switches)) == len(switches),
                "stay on cleared switches": all(
                    self.switch_levels.get(s, -1) >= flow.level for s in switches
                ),
            }
            if broken := [what for what, holds in requirements.items() if not holds]:
                raise ValueError(f"f{number} does not {broken[0]}")
            loads.update(dict.fromkeys(hops, flow.mbps))
            routed += 1
        for link, load in loads.most_common(1):
            if load > self.mbps:
                raise ValueError(f"the link {sorted(link)} carries {load} Mbps of {self.mbps}")
        if routed != plan["summary"]["routed"]:
            raise ValueError("the summary miscounts the routed flows")
        return routed
