"""Runs two workers over loopback. Start it in a network namespace of its own."""

import fcntl
import json
import multiprocessing
import os
import socket
import struct
import sys
import time

_SET_FLAGS, _UP_LOOPBACK_RUNNING = 0x8914, 0x49


def work(index):
    cluster = {"worker": ["127.0.0.1:23451", "127.0.0.1:23452"]}
    task = {"type": "worker", "index": index}
    os.environ["TF_CONFIG"] = json.dumps({"cluster": cluster, "task": task})
    worker.main(*sys.argv[1:], index)


if __name__ == "__main__":
    assert [name for _, name in socket.if_nameindex() if name.startswith(("eth", "en", "wl"))] == []
    fcntl.ioctl(socket.socket(), _SET_FLAGS, struct.pack("16sH22x", b"lo", _UP_LOOPBACK_RUNNING))
    for name in [name for name in os.environ if "proxy" in name.lower()]:
        del os.environ[name]
    from tests import worker  # once for both, and before TensorFlow has started any thread

    workers = [multiprocessing.get_context("fork").Process(target=work, args=[k]) for k in (0, 1)]
    for member in workers:
        member.start()
    while any(w.is_alive() for w in workers) and not any(w.exitcode for w in workers):
        time.sleep(0.2)
    for member in workers:  # as a scheduler does when one of them dies
        member.kill()
        member.join()
    sys.exit(any(member.exitcode for member in workers))
