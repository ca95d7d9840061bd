"""Runs `mlsnet switch` on veth pairs. Arguments: mlsnet, a policy, and frames from port 1 to port 2.

It must be started in a network namespace of its own.
"""

import json
import socket
import subprocess
import sys
import time
from pathlib import Path

ETH_P_ALL = 3
mlsnet, policy, *frames = sys.argv[1:]


def ip(words):
    subprocess.run(["ip", "link", *words.split()], check=True)


def crosses(frame):
    """A link takes a moment to come up, so the frame is sent until it arrives."""
    with (
        socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as sender,
        socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as receiver,
    ):
        sender.bind(("host1", 0))
        receiver.bind(("host2", ETH_P_ALL))
        receiver.settimeout(0.2)
        deadline = time.monotonic() + 30
        while time.monotonic() < deadline:
            try:
                sender.send(frame)
                return receiver.recv(65536) == frame
            except OSError:
                time.sleep(0.01)
    return False


for setting in Path("/proc/sys/net").glob("ipv6/conf/default/disable_ipv6"):
    setting.write_text("1")
ip("set lo up")
for port in (1, 2):
    ip(f"add host{port} mtu 9500 type veth peer name port{port} mtu 9500")
    ip(f"set host{port} up")
    ip(f"set port{port} up")

flags = "switch --device-id 7 -i 1@port1 -i 2@port2 -- --grpc-server-addr 127.0.0.1:50051 --cpu-port 510"
with subprocess.Popen([mlsnet, *flags.split()], stderr=subprocess.PIPE) as switch:
    try:
        assert b"serves P4Runtime" in switch.stderr.readline()
        subprocess.run([mlsnet, "apply", policy], check=True)
        for flapping in ("port1", "port2", None):
            assert all(crosses(bytes.fromhex(frame)) for frame in frames)
            if flapping:
                ip(f"set {flapping} down")
                ip(f"set {flapping} up")
        # A frame of its own, read back on port 2, would be dropped as spoofed.
        status = json.loads(subprocess.check_output([mlsnet, "status", policy, "--json"]))
        assert status["switches"][0]["drops"] == {}, status

        # The kernel hands a VLAN tag over beside the frame. The pipeline must still see it.
        plain = bytes.fromhex(frames[0])
        with socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as sender:
            sender.bind(("host1", 0))
            for tag in ("8100000a", "81000000", "88a8000a"):
                sender.send(plain[:12] + bytes.fromhex(tag) + plain[12:])
        assert crosses(plain)
        status = json.loads(subprocess.check_output([mlsnet, "status", policy, "--json"]))
        assert status["switches"][0]["drops"] == {
            "ethertype": {"packets": 1, "bytes": len(plain) + 4},
            "wrong_vlan": {"packets": 2, "bytes": 2 * (len(plain) + 4)},
        }, status
    finally:
        switch.kill()
