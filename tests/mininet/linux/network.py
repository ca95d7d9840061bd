"""The hosts of a running lab, joined a second time by a Linux bridge, and ways to lose their packets."""

import contextlib
import ctypes
import os
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor

CLONE_NEWNET = 0x40000000
SWITCH_PORTS = {"a": "s1-eth1", "low": "s1-eth2", "b": "s2-eth1"}
NUMBERS = {"a": 1, "low": 2, "b": 3}
PREFIXES = {
    ("switches", socket.AF_INET): "10.0.0.",
    ("switches", socket.AF_INET6): "2001:db8::",
    ("bridge", socket.AF_INET): "10.0.1.",
    ("bridge", socket.AF_INET6): "2001:db8:1::",
}


def address(path, family, host):
    return f"{PREFIXES[path, family]}{NUMBERS[host]}"


def enter(pid):
    with open(f"/proc/{pid}/ns/net") as namespace:
        if ctypes.CDLL(None, use_errno=True).setns(namespace.fileno(), CLONE_NEWNET) != 0:
            raise OSError(ctypes.get_errno(), "setns")


class Network:
    """This process is in the namespace of the lab's switches. `pids` has a process of each host."""

    def __init__(self, pids):
        self.threads = {
            host: ThreadPoolExecutor(4, initializer=enter, initargs=[pid]) for host, pid in pids.items()
        }
        self.run(None, "ip link add br0 type bridge; ip link set br0 up; nft add table netdev loss")
        for host, port in SWITCH_PORTS.items():
            ipv4, ipv6 = (address("bridge", family, host) for family in (socket.AF_INET, socket.AF_INET6))
            self.run(
                host,
                f"""ip link add side0 type veth peer name br-{host} netns {os.getpid()}
                ip address add {ipv4}/24 dev side0
                ip address add {ipv6}/64 dev side0 nodad
                ip link set side0 up
                nft add table inet loss""",
            )
            self.run(None, f"ip link set br-{host} master br0 up")
            self.add_trap(host, "inet", "arriving", "input")
            self.add_trap(None, "netdev", f"from_{host}", f'ingress devices = {{ "{port}", "br-{host}" }}')

    def add_trap(self, host, family, name, hook):
        rules = f"""add set {family} loss {name} {{ type inet_service; }}
            add chain {family} loss {name} {{ type filter hook {hook} priority 0; }}
            add rule {family} loss {name} tcp sport @{name} drop
            add rule {family} loss {name} tcp dport @{name} drop"""
        self.run(host, f"nft '{rules}'")

    def on(self, host, work):
        return self.threads[host].submit(work).result() if host else work()

    def run(self, host, script):
        self.on(host, lambda: subprocess.run(["sh", "-ec", script], check=True))

    def socket(self, host, family):
        return self.on(host, lambda: socket.socket(family))

    @contextlib.contextmanager
    def losing(self, host, is_leaving, port):
        """Loses a connection's packets between a host and its switch or bridge, in one direction."""
        where, name = (None, f"netdev loss from_{host}") if is_leaving else (host, "inet loss arriving")
        self.run(where, f"nft add element {name} {{ {port} }}")
        try:
            yield
        finally:
            self.run(where, f"nft delete element {name} {{ {port} }}")
