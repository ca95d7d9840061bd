"""Runs socket calls between real stacks, once across a Linux bridge and once across the lab's switches.

Usage: main.py HOST=PID... (cases | SEEDS)
"""

import errno
import socket
import sys
import time
from concurrent.futures import ThreadPoolExecutor

from network import Network
from scripts import Session, seeded

SCRIPTS_AT_ONCE = 24


def a_client_comes_back_on_its_port(session):
    session.connect()
    session.transfer(session.sender, b"before")
    old_server = session.server
    session.client.vanish()
    session.connect()
    session.read(old_server)
    session.transfer(session.sender, b"after")


def the_sender_aborts_after_a_loss(session):
    session.connect()
    with session.losing(session.receiver, False):
        session.sender.socket.sendall(b"lost")
        time.sleep(0.7)
    session.sender.abort()
    try:
        while session.receiver.socket.recv(100):
            pass
    except ConnectionResetError:
        session.seen.append("ECONNRESET")


def a_client_reconnects_to_a_server_in_time_wait(session):
    for _ in range(3):
        session.connect()
        session.transfer(session.sender, b"data")
        session.server.socket.close()
        session.read(session.client)
        session.client.socket.close()


def a_late_answer_survives_five_seconds_of_loss(session):
    session.connect()
    session.receiver.socket.shutdown(socket.SHUT_WR)
    session.read(session.sender)
    with session.losing(session.receiver, False):
        session.sender.socket.sendall(b"!")
        session.sender.socket.close()
        time.sleep(5)
    session.read(session.receiver)
    session.read(session.receiver)


def a_client_reuses_its_port_in_time_wait(session):
    """This is a cost of `control`: without timestamps, Linux does not reuse the port."""
    session.connect()
    session.client.socket.close()
    session.read(session.server)
    session.server.socket.close()
    time.sleep(1.5)
    if session.path == "bridge" or session.flow == "equal":
        return session.try_to_connect()
    try:
        session.try_to_connect()
        session.seen.append("it connects, though the manual says that it cannot")
    except OSError as error:
        assert error.errno == errno.EADDRNOTAVAIL, error


def a_small_buffer_takes_a_large_transfer(session):
    """If the sender waited for a timer at each window, this would outlast the script's patience."""
    session.receive_buffer = 2048
    if session.sending_end == "client":
        session.listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2048)
    session.connect()
    session.transfer(session.sender, bytes(400_000))


CASES = [
    a_client_comes_back_on_its_port,
    the_sender_aborts_after_a_loss,
    a_client_reconnects_to_a_server_in_time_wait,
    a_late_answer_survives_five_seconds_of_loss,
    a_client_reuses_its_port_in_time_wait,
    a_small_buffer_takes_a_large_transfer,
]


def cases(network):
    for host in ("low", "b"):
        network.run(host, "sysctl --quiet net.ipv4.tcp_rfc1337=1")
    runs = [
        (case, flow, family)
        for case in CASES
        for flow in ("equal", "upload", "feed")
        for family in (socket.AF_INET, socket.AF_INET6)
    ]

    def script(number, case, flow, family):
        def play(path):
            session = Session(network, path, family, flow, number)
            case(session)
            return session.seen

        return f"{case.__name__}, {flow}, {family.name}", play

    return [script(number, *run) for number, run in enumerate(runs)]


def main(*hosts, what):
    network = Network(dict(host.split("=") for host in hosts))
    if what == "cases":
        scripts = cases(network)
    else:
        scripts = [(f"seed {n}", lambda path, n=n: seeded(network, path, n)) for n in range(int(what))]
    with ThreadPoolExecutor(2 * SCRIPTS_AT_ONCE) as pool:
        runs = [(name, pool.submit(play, "bridge"), pool.submit(play, "switches")) for name, play in scripts]
    differences = 0
    for name, *outcomes in runs:
        bridge, switches = (outcome.exception() or outcome.result() for outcome in outcomes)
        if bridge != switches or "the script failed" in str(bridge):
            print(f"{name}\n  across the bridge:   {bridge!r}\n  across the switches: {switches!r}")
            differences += 1
    print(f"{len(runs)} scripts, {differences} with a difference")
    return differences > 0


sys.exit(main(*sys.argv[1:-1], what=sys.argv[-1]))
