"""Reads two columns of a large CSV, and estimates their MI, beside pandas reading all twenty."""

from __future__ import annotations

import functools
import subprocess
import sys
import tempfile
from pathlib import Path

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

import numpy as np
import pandas as pd
from absl import flags

from experiments.harness import common
from experiments.harness.ledger import Row

_COPIES = flags.DEFINE_list("copies", ["1", "10"], "Sizes, in units of 190 MB.")
_PIECE_ROWS, _PIECES = 50_000, 20
_READERS = {
    "pandas": "pd.read_csv(path)",
    "mienf_tf": "files.read(path).take(['c3', 'c17'])",
    "estimate": "estimate_mi(*files.read(path).take(['c3', 'c17']).T.values).pmi",
    "arrays": "np.ones((rows, 2))",
}
# Named as the command is, the program imports mienf_tf without TensorFlow.
_PROGRAM = """
import sys, time
sys.argv[0], path, rows = "mienf", sys.argv[1], int(sys.argv[2])
import numpy as np, pandas as pd
from mienf_tf import estimate_mi
from mienf_tf.data.formats import files
start = time.perf_counter()
assert len({}) == rows
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(time.perf_counter() - start, int(peak.split()[1]) / 1024)
"""


def measure(reader: str, path: Path, rows: int) -> Row:
    command = [sys.executable, "-c", _PROGRAM.format(_READERS[reader]), str(path), str(rows)]
    seconds, peak = map(float, subprocess.check_output(command).split())
    return {"file_mb": path.stat().st_size / 1e6, "seconds": seconds, "peak_mb": peak}


def main() -> None:
    ledger, rng = common.ledger("file_size"), np.random.default_rng(common.SEED.value)
    table = pd.DataFrame(rng.normal(size=(_PIECE_ROWS, 20))).add_prefix("c")
    header, body = table.to_csv(index=False, float_format="%.6f").split("\n", 1)
    for copies in map(int, _COPIES.value):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "large.csv"
            with path.open("w") as file:
                file.writelines([header + "\n", *[body] * _PIECES * copies])
            rows = _PIECE_ROWS * _PIECES * copies
            for reader in _READERS:
                ledger.record(
                    {"rows": rows, "reader": reader}, functools.partial(measure, reader, path, rows)
                )
    print(ledger.table().round(1).to_string(index=False))


if __name__ == "__main__":
    common.run(main)
