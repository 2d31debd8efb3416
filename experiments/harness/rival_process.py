"""Asks a rival, which runs in an environment of its own."""

from __future__ import annotations

import functools
import json
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from absl import flags

from experiments.harness.ledger import Row
from mienf_tf import InputError

_PYTHON = flags.DEFINE_string("rivals_python", None, "The Python of the rivals' environment.")


@functools.cache
def _process() -> subprocess.Popen[str]:
    if not _PYTHON.value:
        raise InputError("The rivals need --rivals_python: see docs/benchmarks.md.")
    command = [_PYTHON.value, "-P", str(Path(__file__).with_name("rivals.py"))]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


def ask(rival: str, x: Any, y: Any, **options: int) -> Row:
    process = _process()
    assert process.stdin and process.stdout
    with tempfile.TemporaryDirectory() as folder:
        np.savez(path := f"{folder}/rows.npz", x=x, y=y)
        print(json.dumps({"rival": rival, "path": path, **options}), file=process.stdin, flush=True)
        if not (reply := process.stdout.readline()):
            raise InputError(f"{rival} failed in {_PYTHON.value}, with the error above.")
    return json.loads(reply)
