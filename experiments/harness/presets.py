"""The flag that sizes a paper experiment."""

from __future__ import annotations

from typing import Any

from absl import flags
from scipy import stats

from experiments.harness import common
from experiments.harness.ledger import Ledger, Row

PRESET = flags.DEFINE_enum(
    "preset", "cpu", ["smoke", "cpu", "paper"], "Seconds, under an hour, or the paper's settings."
)
OURS = "mienf_tf default"
#: The paper's intervals are Gaussian, at 99.9%.
Z = float(stats.norm.ppf(0.9995))


def ledger(experiment: str) -> Ledger:
    return common.ledger(f"{experiment}-{PRESET.value}")


def ours(x: Any, y: Any, **options: Any) -> Row:
    """Our default, which a smoke run hurries."""
    return common.ours(x, y, effort="fast" if PRESET.value == "smoke" else "normal", **options)
