"""`InformationPlane` on layers over real items, against the MI of the whole collection."""

from __future__ import annotations

import functools
import itertools
import sys
from pathlib import Path

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

import keras
import numpy as np

from experiments.harness import common
from experiments.harness.ledger import Row
from experiments.real import constructions, items
from mienf_tf import InformationPlane

#: Each layer's units and noise, and the rows that the callback reads.
_LAYERS, _ROWS = ((2, 0.1), (4, 0.3), (8, 0.3), (16, 0.5)), 5000


def measure(collection: str, units: int, noise: float) -> Row:
    keras.utils.set_random_seed(common.SEED.value)
    rng, whole = np.random.default_rng(common.SEED.value), items.COLLECTIONS[collection][1]()
    x, labels = (
        constructions.design_of(whole.values),
        np.unique(whole.labels, return_inverse=True)[1],
    )
    hidden = [keras.layers.Dense(64, "tanh"), keras.layers.Dense(units, "tanh", name="neck")]
    network = keras.Sequential(
        [keras.Input(x.shape[1:]), *hidden, keras.layers.Dense(int(labels.max()) + 1)]
    )
    network.compile("adam", keras.losses.SparseCategoricalCrossentropy(from_logits=True))
    seen = rng.permutation(len(x))[:_ROWS]
    plane = InformationPlane(x[seen], labels[seen], layers=["neck"], noise=noise, every=3)
    network.fit(x, labels, 128, epochs=3, callbacks=[plane], verbose=0)
    last = plane.table.iloc[-1]
    return {
        "truth": constructions.channel_mi(hidden[1](hidden[0](x)).numpy(), noise, rng),
        "estimate": last.mi_input,
        "low": last.mi_input_low,
        "high": last.mi_input_high,
    }


def main() -> None:
    results = common.ledger("information_plane")
    final = [name for name, (half, _) in items.COLLECTIONS.items() if half == "final"]
    for collection, (units, noise) in itertools.product(final, _LAYERS):
        key = {"items": collection, "units": units, "noise": noise, "seed": common.SEED.value}
        results.record(key, functools.partial(measure, collection, units, noise))
    print(results.table().to_string())


if __name__ == "__main__":
    common.run(main)
