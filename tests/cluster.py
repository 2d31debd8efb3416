"""Runs two workers over loopback. Start it in a network namespace of its own."""

import fcntl
import json
import os
import socket
import struct
import subprocess
import sys
import time

_SET_FLAGS, _UP_LOOPBACK_RUNNING = 0x8914, 0x49

if __name__ == "__main__":
    assert [name for _, name in socket.if_nameindex() if name.startswith(("eth", "en", "wl"))] == []
    fcntl.ioctl(socket.socket(), _SET_FLAGS, struct.pack("16sH22x", b"lo", _UP_LOOPBACK_RUNNING))
    cluster = {"worker": ["127.0.0.1:23451", "127.0.0.1:23452"]}
    plain = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()}
    workers = [
        subprocess.Popen(
            [sys.executable, "-m", "tests.worker", *sys.argv[1:]],
            env=plain
            | {
                "TF_CONFIG": json.dumps(
                    {"cluster": cluster, "task": {"type": "worker", "index": index}}
                )
            },
        )
        for index in range(2)
    ]
    while any(w.poll() is None for w in workers) and not any(w.poll() for w in workers):
        time.sleep(0.2)
    for worker in workers:  # as a scheduler does when one of them dies
        worker.kill()
    sys.exit(any(worker.wait() for worker in workers))
