"""Says when a `fit` has ended at an MI that held-out rows do not support."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence

import numpy as np

#: A gap matters beyond so many nats, and beyond this share of the MI.
NOTABLE = 0.1
_ADVICE = (
    "Fit with validation_split=0.2 and keras.callbacks.EarlyStopping(patience=10, "
    "restore_best_weights=True), or use estimate_mi."
)


def _is_notable(gap: float, mi: float) -> bool:
    return gap > NOTABLE * max(mi, 1.0)


def warn_if_unsupported(mi: float, held_out_pmi: np.ndarray) -> None:
    """Overfitting also spreads the held-out PMI, so its error is a right model's: √(2 mi / n)."""
    mean, error = held_out_pmi.mean(), math.sqrt(2 * max(mi, 0.0) / len(held_out_pmi))
    if _is_notable(mi - mean - 2 * error, mi):
        warnings.warn(
            f"This model's MI is {mi:.2f} nats, and held-out rows support only {mean:.2f} "
            f"(overfitted). {_ADVICE}",
            stacklevel=4,
        )


def warn_if_unchecked(logs: Mapping[str, Sequence[float]], weights: int, rows: int) -> None:
    """k weights can fit about k / 2n nats of the chance in n rows (Akaike, 1974)."""
    fall = logs["loss"][0] - logs["loss"][-1]
    if _is_notable(min(fall, weights / (2 * rows)), logs["mi"][-1]):
        warnings.warn(
            f"The loss fell by {fall:.2f} nats, and no rows were held out to show that this is "
            f"more than chance, which {weights:,} weights can fit in {rows:,} rows (overfitted). "
            f"{_ADVICE}",
            stacklevel=3,
        )
