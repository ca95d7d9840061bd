"""Types at the lab's prompt through a terminal. Arguments: mlsnet and a policy.

It must be started in a network namespace of its own.
"""

import os
import pty
import signal
import subprocess
import sys
import time

mlsnet, policy = sys.argv[1:]
subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
signal.alarm(120)
pid, terminal = pty.fork()
if pid == 0:
    os.execv(mlsnet, [mlsnet, "lab", policy, "--switch", "embedded"])


def expect(*texts):
    seen = b""
    for text in texts:
        while text.encode() not in seen:
            seen += os.read(terminal, 4096)
        seen = seen.split(text.encode(), 1)[1]


expect("mininet> ")
for keys, answer in [
    ("half a line", ["half a line"]),
    ("\x03", ["Interrupt", "mininet> "]),
    ("dpctl dump-flows\n", ["mlsnet status", "mininet> "]),
    ("source /\n", ["mininet> "]),
    ("secret ping archive\n", ["icmp_seq="]),
    ("\x03", ["packets transmitted", "mininet> "]),
    ("secret ping -c 1 -W 30 archive\n", ["1 received", "mininet> "]),
]:
    print(f"typing {keys!r}", flush=True)
    if keys == "\x03":
        # Python's readline overlooks a signal that comes while it is still echoing a key.
        time.sleep(0.5)
    os.write(terminal, keys.encode())
    expect(*answer)
os.write(terminal, b"exit\n")
assert os.waitpid(pid, 0)[1] == 0
