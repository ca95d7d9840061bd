"""Builds a network in Mininet for `mlsnet lab`, and takes it down again.

The network arrives as one line of JSON on a Unix socket, so no name from a policy is ever part
of this program. We answer "ready" once the switches listen, are told "go" once they are loaded,
and stop when the socket closes.
"""

import contextlib
import json
import logging
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TextIO

from mininet.cli import CLI
from mininet.log import lg
from mininet.net import Mininet
from mininet.node import Node, Switch

Json = dict[str, Any]

START_SECONDS = 60
FAILED = 3


class Stop(BaseException):
    """Unwinds to the clean-up, past the `except Exception` in Mininet's commands."""


class LabError(Exception):
    pass


class P4Switch(Switch):  # type: ignore[misc]
    """BMv2 or the embedded switch. `switch NAME stop` and `switch NAME start` work on it."""

    def __init__(self, name: str, spec: Json, logs: Path, **params: Any) -> None:
        super().__init__(name, dpid="1", **params)
        self.spec = spec
        self.log = logs / f"{name}.log"
        self.process: subprocess.Popen[bytes] | None = None
        self.listens_on: dict[str, str] = {}

    def take(self, interface: str, mtu: int) -> None:
        """BMv2 stops reading all its ports while the interface of one is set down. So it listens on
        a macvlan that passes everything through, and only loses its carrier. That goes with the link."""
        inner = f"mls{socket.if_nametoindex(interface)}"
        self.isolate(interface, mtu)
        _, _, status = self.pexec(f"ip link add {inner} link {interface} type macvlan mode passthru")
        if status == 0:
            self.isolate(inner, mtu)
        self.listens_on[interface] = inner if status == 0 else interface

    def isolate(self, interface: str, mtu: int) -> None:
        """The machine's own kernel must neither answer the lab's hosts nor route for them."""
        prepare(self, interface, forwarding=0, rp_filter=1)
        run(self, "ip", "link", "set", interface, "arp", "off", "mtu", str(mtu), "up")

    def start(self, _controllers: object = None) -> None:
        if self.process:
            return
        ports = [f"{port}@{self.listens_on[intf.name]}" for port, intf in self.intfs.items() if port > 0]
        interfaces = [word for port in ports for word in ("-i", port)]
        with self.log.open("wb") as log:
            # In a session of its own, the switch outlives a Ctrl-C that is meant for a ping.
            self.process = subprocess.Popen(
                [*self.spec["command"], *interfaces, "--", *self.spec["target_flags"]],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    def wait_until_listening(self) -> None:
        deadline = time.monotonic() + START_SECONDS
        while self.process and self.process.poll() is None and time.monotonic() < deadline:
            with contextlib.suppress(OSError), socket.create_connection(tuple(self.spec["grpc"])):
                return
            time.sleep(0.02)
        raise LabError(f"switch `{self.name}` did not start: {self.log.read_text().strip()}")

    def stop(self, deleteIntfs: bool = False) -> None:
        if self.process:
            self.process.kill()
            self.process.wait()
            self.process = None


def run(node: Node, *command: str) -> None:
    out, err, status = node.pexec(list(command))
    if status != 0:
        raise LabError(f"`{' '.join(command)}` failed on `{node.name}`: {(err or out).strip()}")


def prepare(node: Node, interface: str, **ipv4: int) -> None:
    """Offloads leave checksums unfinished and frames oversized, and IPv6 chatters."""
    run(node, "ethtool", "--offload", interface, "rx", "off", "tx", "off", "sg", "off")
    settings = [f"net/ipv4/conf/{interface}/{key}={value}" for key, value in ipv4.items()]
    run(node, "sysctl", "--quiet", "--ignore", f"net/ipv6/conf/{interface}/disable_ipv6=1", *settings)


def build(net: Mininet, lab: Json, logs: Path) -> None:
    for spec in lab["switches"]:
        net.addSwitch(spec["name"], cls=P4Switch, spec=spec, logs=logs)
    for spec in lab["hosts"]:
        net.addHost(spec["name"], ip=spec["ip"], mac=spec["mac"])
    for a, b in lab["cables"]:
        net.addLink(
            a["node"], b["node"], a["port"], b["port"],
            intfName1=a["interface"], intfName2=b["interface"],
        )  # fmt: skip
    for end in (end for cable in lab["cables"] for end in cable):
        node, interface = net[end["node"]], end["interface"]
        if isinstance(node, P4Switch):
            node.take(interface, lab["link_mtu"])
        else:
            prepare(node, interface)
    net.build()
    for spec in lab["hosts"]:
        host = net[spec["name"]]
        interface = host.defaultIntf().name
        if not spec["has_arp"]:
            run(host, "ip", "link", "set", interface, "arp", "off")
        gateway = ["via", spec["gateway"], "onlink"] if spec["gateway"] else []
        run(host, "ip", "route", "replace", "default", "dev", interface, *gateway)
    for switch in net.switches:
        switch.start()
    for switch in net.switches:
        switch.wait_until_listening()


def namespace(process: Path) -> str | None:
    with contextlib.suppress(OSError):
        return os.readlink(process / "ns/net")
    return None


def tear_down(net: Mininet) -> None:
    """Ends what was started in the hosts, daemons included, and removes the links and nodes."""
    for switch in net.switches:
        switch.stop()
    shells = {host.pid for host in net.hosts}
    ours = {namespace(Path(f"/proc/{pid}")) for pid in shells} - {None, namespace(Path("/proc/self"))}
    for process in Path("/proc").glob("[0-9]*"):
        if int(process.name) not in shells and namespace(process) in ours:
            with contextlib.suppress(ProcessLookupError):
                os.kill(int(process.name), signal.SIGKILL)
    # Not through the nodes' shells, which may be in the middle of a command.
    for switch in net.switches:
        for port, intf in switch.intfs.items():
            if port > 0:
                subprocess.run(["ip", "link", "delete", intf.name], check=False, capture_output=True)
    for node in net.hosts + net.switches:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(node.pid, signal.SIGKILL)
        node.shell.wait()


class Prompt(CLI):  # type: ignore[misc]
    """Ctrl-C interrupts a command, and at the prompt itself it leaves the lab."""

    def run(self) -> None:
        with contextlib.suppress(KeyboardInterrupt):
            self.cmdloop()

    def onecmd(self, line: str) -> Any:
        try:
            return super().onecmd(line)
        except KeyboardInterrupt:
            for node in self.mn.values():
                while node.waiting:
                    node.sendInt()
                    node.waitOutput()
            return None


class Script(CLI):  # type: ignore[misc]
    def __init__(self, net: Mininet, lines: Iterable[str]) -> None:
        self.lines = lines
        # Mininet passes its input on to the running command, so it is given one that stays silent.
        silence, self.unused = os.pipe()
        super().__init__(net, stdin=os.fdopen(silence))

    def initReadline(self) -> None:
        pass

    def run(self) -> None:
        for line in map(str.strip, self.lines):
            if line and not line.startswith("#") and self.onecmd(line):
                return


def stop(_signal: int, _frame: object) -> None:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    raise Stop


def stop_when_closed(parent: TextIO) -> None:
    parent.read()
    signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)


def operate(net: Mininet, lab: Json, parent: TextIO) -> None:
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, stop)
    print("ready", file=parent, flush=True)
    if parent.readline() != "go\n":
        return
    threading.Thread(target=stop_when_closed, args=(parent,), daemon=True).start()
    if lab["script"] is None and sys.stdin.isatty():
        signal.signal(signal.SIGINT, signal.default_int_handler)
        Prompt(net)
    else:
        signal.signal(signal.SIGINT, stop)
        Script(net, sys.stdin if lab["script"] is None else lab["script"].splitlines())


def main(folder: Path) -> int:
    # A half-made link could not be removed, so building is never interrupted. `mlsnet` gets the
    # same signals, and answers them by not saying "go". A handler, unlike SIG_IGN, is not inherited.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: None)
    connection = socket.socket(socket.AF_UNIX)
    connection.connect(str(folder / "socket"))
    parent = connection.makefile("rw", encoding="utf-8")
    lab = json.loads(parent.readline())
    for handler in lg.handlers:
        if isinstance(handler, logging.StreamHandler):
            handler.setStream(sys.stdout)
    logging.raiseExceptions = False  # a reader that has gone away
    Mininet.inited = True  # or it would raise the whole machine's kernel limits, for good
    net = Mininet(controller=None, build=False)
    try:
        build(net, lab, folder)
        operate(net, lab, parent)
        stop(0, None)
    except (Stop, BrokenPipeError):
        return 0
    except LabError as error:
        print(error, file=sys.stderr)
    finally:
        tear_down(net)
    return FAILED


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
