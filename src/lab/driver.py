"""Builds a network in Mininet for `mlsnet lab`, and takes it down again.

The network arrives as one line of JSON on a Unix socket, so no name from a policy is ever part
of this program. We answer "ready" once the switches listen, are told "go" once they are loaded,
and stop when the socket closes.
"""

from __future__ import annotations

import contextlib
import json
import logging
import os
import select
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hosts import LabError, add_far_host, configure, prepare, run, share_ports
from mininet.cli import CLI
from mininet.log import lg
from mininet.net import Mininet
from mininet.node import Node, Switch

if TYPE_CHECKING:
    Json = dict[str, Any]

START_SECONDS = 60
FAILED = 3
THRIFT_PORT = 9090
LAST_WORDS = 20  # lines
ENDING_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT)


class Stop(BaseException):
    """Unwinds to the clean-up, past the `except Exception` in Mininet's commands."""


class P4Switch(Switch):  # type: ignore[misc]
    """Any of the three switches. `switch NAME stop` and `switch NAME start` work on it."""

    def __init__(self, name: str, spec: Json, logs: Path, has_thrift: bool, **params: Any) -> None:
        super().__init__(name, dpid="1", **params)
        self.spec = spec
        self.has_thrift = has_thrift
        self.log = logs / f"{name}.log"
        self.process: subprocess.Popen[bytes] | None = None
        self.listens_on: dict[str, str] = {}
        # The node whose network namespace keeps the Thrift server out of reach.
        self.sandbox: Node | None = None

    def take(self, interface: str, mtu: int) -> None:
        """BMv2 stops reading all its ports while the interface of one is set down. So it listens on
        a macvlan that passes everything through, and only loses its carrier. That goes with the link."""
        inner = f"mls{socket.if_nametoindex(interface)}"
        self.isolate(self, interface, mtu)
        _, _, status = self.pexec(f"ip link add {inner} link {interface} type macvlan mode passthru")
        self.listens_on[interface] = inner if status == 0 else interface
        if status != 0:
            if self.sandbox:
                raise LabError(f"cannot put a macvlan on `{interface}`")
            return
        if self.sandbox:
            run(self, "ip", "link", "set", inner, "netns", str(self.sandbox.pid))
        self.isolate(self.sandbox or self, inner, mtu)

    @staticmethod
    def isolate(node: Node, interface: str, mtu: int) -> None:
        """The machine's own kernel must neither answer the lab's hosts nor route for them."""
        prepare(node, interface, forwarding=0, rp_filter=1)
        run(node, "ip", "link", "set", interface, "arp", "off", "mtu", str(mtu), "up")

    def command(self) -> list[str]:
        command = list(self.spec["command"])
        for port, intf in self.intfs.items():
            command += ["-i", f"{port}@{self.listens_on[intf.name]}"] if port > 0 else []
        ip, port = self.spec["grpc"]
        address = f"[{ip}]:{port}" if ":" in ip else f"{ip}:{port}"
        if self.sandbox:
            command = ["mnexec", "-a", str(self.sandbox.pid), *command]
            address = f"unix:{self.spec['socket']}"
        # By default BMv2 formats a trace of every packet, even with nowhere to write it.
        command += ["--log-level", "warn"]
        if self.has_thrift:
            command += ["--thrift-port", str(THRIFT_PORT if self.sandbox else free_port())]
        return [*command, "--", "--grpc-server-addr", address, "--cpu-port", str(self.spec["cpu_port"])]

    def launch(self) -> None:
        with self.log.open("wb") as log:
            # In a session of its own, the switch outlives a Ctrl-C that is meant for a ping.
            self.process = subprocess.Popen(
                self.command(), stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True
            )

    def start(self, _controllers: object = None) -> None:
        if self.process is None or self.process.poll() is not None:
            self.launch()
            wait_until_listening([self])

    def is_listening(self) -> bool:
        with contextlib.suppress(OSError):
            if not self.sandbox:
                socket.create_connection(tuple(self.spec["grpc"])).close()
                return True
            with socket.socket(socket.AF_UNIX) as connection:
                connection.connect(self.spec["socket"])
                return True
        return False

    def failure(self, what: str) -> LabError:
        lines = self.log.read_text(errors="replace").strip().splitlines()[-LAST_WORDS:]
        return LabError("\n  ".join([f"switch `{self.name}` {what}:", *(lines or ["it said nothing"])]))

    def check_running(self) -> None:
        if self.process and self.process.poll() is not None:
            raise self.failure(f"ended with status {self.process.returncode}")

    def stop(self, deleteIntfs: bool = False) -> None:
        if self.process:
            self.process.kill()
            self.process.wait()
            self.process = None
            # The kernel would go on forwarding, and a switch that is started again should be blank.
            if "--kernel" in self.spec["command"]:
                command = self.command()
                command.insert(command.index("--kernel"), "--detach")
                subprocess.run(command, check=False, capture_output=True)


class Network(Mininet):  # type: ignore[misc]
    def __init__(self, lab: Json) -> None:
        super().__init__(controller=None, build=False)
        self.lab = lab
        # The namespaces that hold the hosts' ends of shared ports.
        self.hubs: list[Node] = []

    def configLinkStatus(self, src: str, dst: str, status: str) -> None:
        """The kernel deletes the routes and IPv6 addresses of an interface that is set down."""
        super().configLinkStatus(src, dst, status)
        for spec in self.lab["hosts"]:
            if status == "up" and spec["name"] in (src, dst) and self[spec["name"]].defaultIntf().isUp():
                configure(self[spec["name"]], spec)


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def has_macvlan() -> bool:
    trial = "ip link add name a type veth peer name b && ip link add name c link a type macvlan mode passthru"
    return (
        subprocess.run(["mnexec", "-n", "sh", "-c", trial], check=False, capture_output=True).returncode == 0
    )


def wait_until_listening(switches: list[P4Switch]) -> None:
    deadline = time.monotonic() + START_SECONDS
    for awaited in switches:
        while not awaited.is_listening():
            for switch in switches:
                switch.check_running()
            if time.monotonic() > deadline:
                raise awaited.failure("is not listening")
            time.sleep(0.02)


def build(net: Network, lab: Json, logs: Path) -> str:
    """Returns what to tell `mlsnet` of the switches."""
    is_confined = lab["has_thrift"] and has_macvlan()
    for spec in lab["switches"]:
        switch = net.addSwitch(spec["name"], cls=P4Switch, spec=spec, logs=logs, has_thrift=lab["has_thrift"])
        if is_confined:
            switch.sandbox = Node(spec["name"], inNamespace=True)
    for spec in lab["hosts"]:
        ipv4 = next((address for address in spec["addresses"] if ":" not in address), None)
        net.addHost(spec["name"], ip=ipv4, mac=spec["mac"])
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
    share_ports(net, lab, net.hubs)
    for end in lab["shared_ports"]:
        net[end["node"]].take(end["interface"], lab["link_mtu"])
    net.build()
    for spec in lab["hosts"]:
        configure(net[spec["name"]], spec)
        if spec["behind"]:
            add_far_host(net, net[spec["name"]], spec["behind"])
    for switch in net.switches:
        switch.launch()
    wait_until_listening(net.switches)
    return "ready confined" if is_confined else "ready exposed" if lab["has_thrift"] else "ready"


def namespace(process: Path) -> str | None:
    with contextlib.suppress(OSError):
        return os.readlink(process / "ns/net")
    return None


def tear_down(net: Network) -> None:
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
    sandboxes = [switch.sandbox for switch in net.switches if switch.sandbox]
    for node in net.hosts + net.switches + net.hubs + sandboxes:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(node.pid, signal.SIGKILL)
        node.shell.wait()


class Commands(CLI):  # type: ignore[misc]
    """Mininet's commands, none of which takes the lab down by failing."""

    # With the hyphen, `web-1 ping db` is a command for the node `web-1`.
    identchars = CLI.identchars + "-"

    def onecmd(self, line: str) -> Any:
        try:
            return super().onecmd(line)
        except BrokenPipeError:
            raise
        except Exception as error:  # noqa: BLE001 - Mininet's commands raise plain exceptions
            print(f"*** `{line.strip()}` failed: {error}")
            return None

    def do_dpctl(self, _line: str) -> None:
        """Not available: these are not OpenFlow switches. Run `mlsnet status` instead."""
        print("*** dpctl speaks OpenFlow, and these are P4 switches: `mlsnet status` shows their state")


class Script(Commands):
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
    for number in ENDING_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    raise Stop


def stop_when_closed(connection: socket.socket) -> None:
    while connection.recv(64):
        pass
    signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)


def wait_until_loaded(net: Mininet, connection: socket.socket) -> bool:
    """False if `mlsnet` gave up. A switch that has died is the likely cause, and is reported."""
    answer = None
    while answer is None:
        if select.select([connection], [], [], 0.05)[0]:
            answer = connection.recv(64)
            if not answer:
                time.sleep(0.25)  # a dying switch closes its sockets before it can be waited for
        for switch in net.switches:
            switch.check_running()
    return answer == b"go\n"


def operate(net: Mininet, lab: Json, connection: socket.socket) -> None:
    # A controller takes SIGHUP for a reload. If the terminal has gone, the prompt reads its end.
    for number in (signal.SIGTERM, signal.SIGQUIT, *(() if lab["serve"] else (signal.SIGHUP,))):
        signal.signal(number, stop)
    if not wait_until_loaded(net, connection):
        return
    threading.Thread(target=stop_when_closed, args=(connection,), daemon=True).start()
    if lab["script"] is None and sys.stdin.isatty():
        signal.signal(signal.SIGINT, signal.default_int_handler)
        Commands(net)  # Ctrl-C interrupts a command or discards the line.
    else:
        signal.signal(signal.SIGINT, stop)
        Script(net, sys.stdin if lab["script"] is None else lab["script"].splitlines())


def main(folder: Path) -> int:
    # A half-made link could not be removed, so building is never interrupted. `mlsnet` gets the
    # same signals, and answers them by not saying "go". A handler, unlike SIG_IGN, is not inherited.
    for number in ENDING_SIGNALS:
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
    net = Network(lab)
    try:
        print(build(net, lab, folder), file=parent, flush=True)
        operate(net, lab, connection)
        stop(0, None)
    except (Stop, BrokenPipeError):
        # Wait for `mlsnet` to stop its controller, which would report each switch that ends as down.
        with contextlib.suppress(OSError):
            connection.shutdown(socket.SHUT_WR)
            select.select([connection], [], [], 2)
        return 0
    except LabError as error:
        print(error, file=sys.stderr)
    finally:
        tear_down(net)
    return FAILED


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
