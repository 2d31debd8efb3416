"""Writes the files that a new format version must go on opening. It never overwrites a folder."""

import json

import keras
import numpy as np
import pandas as pd

from mienf_tf import MIENF, datasets, estimate_mi, flows, layers
from mienf_tf.model import FORMAT_VERSION
from tests import worker
from tests.support import ROOT, correlated, shake


def store(folder, name, model, rows):
    rows = {side: np.asarray(values[:5], float) for side, values in rows.items()}
    np.savez(folder / f"{name}.npz", pmi=model(rows), **rows)
    model.save(folder / f"{name}.keras")


def store_learners(folder):
    """With those of earlier formats, these hold every layer that only a search makes."""
    rng = np.random.default_rng(0)
    x, noise = np.split(rng.normal(size=(600, 4)), [3], axis=1)
    curved = np.sin(x[:, :1]) + x[:, 1:2] * x[:, 2:] + (x[:, :1] > 1) + noise / 5
    cells, wide = np.floor(6 * rng.random((600, 1))), rng.normal(size=(600, 6))
    problems = {
        "predictor": ("prediction", {"x": np.c_[x, np.log1p(rng.poisson(9, 600))], "y": curved}),
        "classifier": ("prediction", {"x": x, "y": 1.0 * (curved > 0)}),
        "cells": ("cells", {side: cells + rng.random((600, 1)) for side in "xy"}),
        "moderated": (
            "prediction",
            {"x": x[:, :1], "y": x[:, :1] * x[:, 1:2] * 2 + noise / 3, "given": x[:, 1:]},
        ),
        "conditioned": ("linear", {"x": x[:, :1], "y": x[:, :1] + noise, "given": x[:, 1:2]}),
        "reversed": ("prediction from y", {"x": curved, "y": x}),
        "additive": ("prediction", {"x": wide, "y": np.sin(2 * wide).sum(axis=1)[:, None] + noise}),
    }
    for name, (expected, rows) in problems.items():
        result = estimate_mi(**rows)
        assert expected in result.flow, result.flow
        store(folder, name, result.model, rows)


def store_derived(folder):
    """Models that work a calendar part and an order statistic out of `given`."""
    rng = np.random.default_rng(0)
    (a, b), z, days = (
        rng.normal(size=(2, 400)),
        rng.normal(size=(400, 3)),
        np.arange(400.0) + 19_000,
    )
    days = rng.permutation(days)
    problems = {
        "largest": (4 * z.max(axis=1), z, z),
        "weekday": (3 * ((days + 3) % 7 > 4), pd.to_datetime(days, unit="D"), days[:, None]),
    }
    for name, (effect, given, numbers) in problems.items():
        rows = {"x": np.c_[effect + a], "y": np.c_[effect + a + b]}
        model = estimate_mi(**rows, given=given, effort="fast").model
        store(folder, name, model, rows | {"given": numbers})


def store_losses(folder):
    """An injective Glow, and the two layers that make MI a loss."""
    x, y, _ = datasets.blobs(200, size=4, mi=2.0)
    glow = MIENF(flows.InjectiveGlow(), "linear", "gaussian")
    glow.compile(jit_compile=False)
    glow.fit(rows := {"x": x, "y": y[:, 0, :2]}, epochs=0, verbose=0)
    shake(glow, 0.05)
    store(folder, "injective_glow", glow, rows)

    sides = {name: keras.Input((2,), name=name) for name in "xy"}
    a, b = layers.SharedInformation(0.5)([keras.layers.Dense(2)(side) for side in sides.values()])
    # Its noise is too faint to show in the stored outputs.
    model = keras.Model(sides, layers.InformationBudget(0.1, noise=1e-6)(a, about=b))
    model(rows := {"x": x[:, 0, :2], "y": y[:, 0, :2]}, training=True)
    store(folder, "losses", model, rows)


def main():
    folder = ROOT / f"tests/fixtures/format-{FORMAT_VERSION}"
    folder.mkdir(parents=True)
    layered, rows = worker.everything(), worker.image_and_vector(200)
    layered.compile()
    layered.fit(rows, epochs=0, verbose=0)
    shake(layered, 0.05)
    store(folder, "layers", layered, rows)

    x, y, z = correlated(300)
    rows = {"x": np.c_[x > 0, np.exp(x + z) * (z > 0)], "y": y[:, None], "given": np.c_[z]}
    rows["x"][3::20, 1] = np.nan
    result = estimate_mi(**rows, effort="fast", missing="keep")
    store(folder, "table", result.model, rows)
    result.model.export(folder / "table")
    (folder / "result.json").write_text(json.dumps(result.to_dict(), indent=1))

    x, y, _ = datasets.blobs(200, size=5, mi=2.0)
    store(folder, "encoded", estimate_mi(x, y, effort="fast").model, {"x": x, "y": y})
    store_learners(folder)
    store_derived(folder)
    store_losses(folder)
    worker.bent_estimate(checkpoint_dir=folder / "checkpoints")


if __name__ == "__main__":
    main()
