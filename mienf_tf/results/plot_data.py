"""What a result's picture shows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class Axis(NamedTuple):
    name: str
    values: np.ndarray
    words: list[str] | None


class PlotData(NamedTuple):
    x: Axis
    y: Axis
    pmi: np.ndarray
    latents: np.ndarray
    draws: np.ndarray
    #: Lines of (training rows, held-out PMI) at each size that the winner was fitted at.
    learning_curve: np.ndarray
    #: Lines of (step, training loss, held-out loss), if it took gradient steps fold by fold.
    training_curve: np.ndarray
