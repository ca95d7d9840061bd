"""Scripts of socket calls. Each notes what its applications see, in a way that does not depend on timing."""

import errno
import hashlib
import random
import socket
import struct
import threading
import time
from dataclasses import dataclass

from network import address

TCP_REPAIR = 19
PATIENCE = 90
# The client and the server of each flow, and the one of them that sends the data.
FLOWS = {"equal": ("a", "b", "client"), "upload": ("low", "b", "client"), "feed": ("b", "low", "server")}


@dataclass
class End:
    host: str
    socket: socket.socket

    def abort(self):
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self.socket.close()

    def vanish(self):
        """Closes without a FIN or a RST, as a crash would."""
        self.socket.setsockopt(socket.IPPROTO_TCP, TCP_REPAIR, 1)
        self.socket.close()

    def keep_alive(self):
        for option, value in ((socket.TCP_KEEPIDLE, 1), (socket.TCP_KEEPINTVL, 1), (socket.TCP_KEEPCNT, 60)):
            self.socket.setsockopt(socket.IPPROTO_TCP, option, value)
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)


class Session:
    """One listener, and connections to it one after another, across the switches or the bridge."""

    def __init__(self, network, path, family, flow, number, receive_buffer=None):
        self.network, self.path, self.family, self.flow = network, path, family, flow
        self.client_host, self.server_host, self.sending_end = FLOWS[flow]
        self.receive_buffer = receive_buffer
        self.port = number + (10_000 if path == "bridge" else 20_000)
        self.client_port = 33_000 + 8 * number
        self.seen = []
        self.listener = self.bound(self.server_host, self.port, self.sending_end == "client")
        self.listener.listen()

    def bound(self, host, port, receives):
        end = self.network.socket(host, self.family)
        end.settimeout(PATIENCE)
        end.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        if receives and self.receive_buffer:
            end.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, self.receive_buffer)
        end.bind((address(self.path, self.family, host), port))
        return end

    def try_to_connect(self):
        near = self.bound(self.client_host, self.client_port, self.sending_end == "server")
        near.connect(self.listener.getsockname())
        far, _ = self.listener.accept()
        far.settimeout(PATIENCE)
        self.client, self.server = End(self.client_host, near), End(self.server_host, far)
        ends = [self.client, self.server]
        self.sender, self.receiver = ends if self.sending_end == "client" else ends[::-1]

    def connect(self):
        """The client's last connection may still be waiting for the acknowledgement of its FIN."""
        deadline = time.monotonic() + PATIENCE / 3
        while True:
            try:
                return self.try_to_connect()
            except OSError as error:
                if error.errno != errno.EADDRNOTAVAIL or time.monotonic() > deadline:
                    raise
                time.sleep(0.05)

    def peer(self, end):
        return self.server if end is self.client else self.client

    def losing(self, end, is_leaving):
        return self.network.losing(end.host, is_leaving, self.port)

    def lose_a_burst(self, end, is_leaving, seconds):
        """Returns once the loss has begun."""
        has_begun = threading.Event()

        def lose():
            with self.losing(end, is_leaving):
                has_begun.set()
                time.sleep(seconds)

        thread = threading.Thread(target=lose)
        thread.start()
        has_begun.wait()
        return thread

    def transfer(self, source, data, pause=0):
        writer = threading.Thread(target=source.socket.sendall, args=[data])
        writer.start()
        arrived = b""
        while len(arrived) < len(data) and (part := self.peer(source).socket.recv(len(data) // 3 + 1)):
            arrived += part
            if len(arrived) % (len(data) // 3 + 1) < len(part):
                time.sleep(pause)
        writer.join()
        self.seen.append((len(arrived), hashlib.sha256(arrived).hexdigest()[:8]))

    def read(self, end):
        """Notes how the connection ends."""
        try:
            self.seen.append(end.socket.recv(1) or "EOF")
        except ConnectionError as error:
            self.seen.append(errno.errorcode[error.errno])

    def write_until_refused(self, end):
        try:
            for _ in range(PATIENCE * 20):
                end.socket.send(b"late")
                time.sleep(0.05)
        except ConnectionError as error:
            self.seen.append(errno.errorcode[error.errno])


def step(session, draw):
    end = draw.choice([session.client, session.server])
    kind = draw.choice(["send", "send", "send with loss", "read slowly", "idle", "idle with keepalives"])
    source = end if session.flow == "equal" else session.sender
    data = draw.randbytes(draw.choice([1, 700, 1460, 5000, 40_000, 120_000]))
    session.seen.append(kind)
    if kind == "send with loss":
        burst = session.lose_a_burst(end, draw.random() < 0.5, draw.uniform(0.05, 0.5))
        session.transfer(source, data)
        burst.join()
    elif kind == "idle with keepalives":
        end.keep_alive()
        time.sleep(1.2)
    elif kind == "idle":
        time.sleep(0.3)
    else:
        session.transfer(source, data, 0.3 if kind == "read slowly" else 0)


def ending(session, draw):
    """Ends the connection. The next one has the same ports, unless the client is left in TIME-WAIT."""
    first = draw.choice([session.client, session.server])
    second = session.peer(first)
    kind = draw.choice(["close", "half-close", "write after close", "abort", "vanish", "come back"])
    is_lossy = draw.random() < 0.4
    lossy_end, is_leaving = draw.choice([first, second]), draw.random() < 0.5
    session.seen.append((kind, first.host, is_lossy and (lossy_end.host, is_leaving)))
    burst = session.lose_a_burst(lossy_end, is_leaving, 0.5) if is_lossy else None

    if kind in ("close", "half-close"):
        first.socket.shutdown(socket.SHUT_WR)
        session.read(second)
        if kind == "half-close" and (session.flow == "equal" or second is session.sender):
            session.transfer(second, draw.randbytes(9000))
        second.socket.close()
        session.read(first)
        session.client_port += first is session.client
    elif kind == "write after close":
        session.receiver.socket.close()
        session.read(session.sender)
        session.write_until_refused(session.sender)
        session.client_port += 1
    elif kind == "come back":
        old_server = session.server
        session.client.vanish()
        session.connect()
        session.read(old_server)
        session.transfer(session.sender, draw.randbytes(3000))
        session.client.abort()
        session.server.keep_alive()
        session.read(session.server)
    else:
        first.abort() if kind == "abort" else first.vanish()
        # Without keepalives, a host never learns of a RST that was lost or never sent.
        if is_lossy or kind == "vanish":
            second.keep_alive()
        session.read(second)

    first.socket.close()
    second.socket.close()
    if burst:
        burst.join()


def seeded(network, path, seed):
    draw = random.Random(seed)
    flow = list(FLOWS)[seed % 3]
    family = [socket.AF_INET, socket.AF_INET6][seed // 3 % 2]
    session = Session(network, path, family, flow, seed, draw.choice([None, None, 2048, 16_384]))
    try:
        for _ in range(draw.randint(1, 3)):
            session.connect()
            for _ in range(draw.randint(0, 3)):
                step(session, draw)
            ending(session, draw)
    except OSError as error:
        session.seen.append(f"the script failed: {error!r}")
    session.listener.close()
    return session.seen
