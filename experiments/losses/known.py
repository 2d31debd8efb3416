"""Budgets on tasks whose true MI can be worked out."""

from __future__ import annotations

import warnings

import keras
import numpy as np

from experiments.harness.ledger import Row
from experiments.losses import rivals
from experiments.real import constructions, items
from mienf_tf import layers

_CLUB_ROWS, _CLUB_STEPS, _CLUB_GOAL, _CHECK_STEPS = 100, 4900, 0.005, 50


def gaussians(seed: int) -> Row:
    """CLUB's task: y = x · A + e · B starts 1.58 nats from x, and A and B are trained to part them.

    The goal is for y as it is, without the layer's noise.
    """
    keras.utils.set_random_seed(seed)
    rng, x, e = np.random.default_rng(seed), keras.Input((2,)), keras.Input((2,))
    of_x, of_e = (keras.layers.Dense(2, use_bias=False) for _ in range(2))
    model = keras.Model([x, e], layers.InformationBudget(0.0)(of_x(x) + of_e(e), about=x))
    of_x.kernel.assign(np.linalg.qr(rng.normal(size=(2, 2)))[0] * np.expm1(1.58) ** 0.5)
    of_e.kernel.assign(np.eye(2))
    model.compile(keras.optimizers.Adam(5e-3), jit_compile=True, steps_per_execution=_CHECK_STEPS)
    for steps in range(_CHECK_STEPS, _CLUB_STEPS + 1, _CHECK_STEPS):
        data = rng.normal(size=(2, _CLUB_ROWS * _CHECK_STEPS, 2)).astype(np.float32)
        model.fit(list(data), batch_size=_CLUB_ROWS, verbose=0)
        signal, noise = (each.kernel.numpy().T @ each.kernel.numpy() for each in (of_x, of_e))
        mi = (np.linalg.slogdet(signal + noise)[1] - np.linalg.slogdet(noise)[1]) / 2
        if mi <= _CLUB_GOAL:
            return {"steps": steps, "truth": float(mi)}
    return {"steps": None, "truth": float(mi)}


def bottleneck(nats: float, seed: int) -> Row:
    """A classifier of Fashion-MNIST with a code of 8. The truth is over 10,000 other pictures."""
    keras.utils.set_random_seed(seed)
    rng, (pictures, labels) = np.random.default_rng(seed), items.garments()
    rows = rng.permutation(len(labels))[:20_000]
    x, labels = pictures[rows].reshape(len(rows), -1) / np.float32(255), labels[rows]
    encoder, budget = rivals.network(8), layers.InformationBudget(nats)
    model = keras.Sequential([keras.Input((784,)), encoder, budget, rivals.network(10)])
    loss = keras.losses.SparseCategoricalCrossentropy(from_logits=True)
    model.compile("adam", loss, metrics=["accuracy"], jit_compile=True, steps_per_execution=40)
    with warnings.catch_warnings(record=True, action="always") as seen:
        logs = model.fit(x[:10_240], labels[:10_240], 256, 15, verbose=0).history
    (mean, variance), held = budget.moments.numpy(), slice(10_240, None)
    centres = float(budget.gain) * (encoder(x[held]).numpy() - mean) / np.sqrt(variance)
    return {
        "truth": constructions.channel_mi(centres, budget.noise, rng),
        "logged": logs["mi"][-1],
        "accuracy": logs["accuracy"][-1],
        "warned": sum(budget.name in str(each.message) for each in seen),
    }
