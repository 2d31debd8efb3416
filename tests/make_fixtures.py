"""Writes the files that a new format version must go on opening. It never overwrites a folder."""

import json

import numpy as np

from mienf_tf import datasets, estimate_mi
from mienf_tf.model import FORMAT_VERSION
from tests import worker
from tests.support import ROOT, correlated, shake


def store(folder, name, model, rows):
    rows = {side: np.asarray(values[:5], float) for side, values in rows.items()}
    np.savez(folder / f"{name}.npz", pmi=model(rows), **rows)
    model.save(folder / f"{name}.keras")


def store_summary(folder):
    x, noise = np.split(np.random.default_rng(0).normal(size=(600, 4)), [3], axis=1)
    rows = {
        "x": np.c_[x, x[:, 0] > x[:, 2]],
        "y": np.sin(x[:, :1]) + x[:, 1:2] * x[:, 2:] + noise / 5,
    }
    result = estimate_mi(**rows)
    assert "summary" in result.flow
    store(folder, "summary", result.model, rows)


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
    result = estimate_mi(**rows, effort="fast")
    store(folder, "table", result.model, rows)
    result.model.export(folder / "table")
    (folder / "result.json").write_text(json.dumps(result.to_dict(), indent=1))

    x, y, _ = datasets.blobs(200, size=5, mi=2.0)
    store(folder, "encoded", estimate_mi(x, y, effort="fast").model, {"x": x, "y": y})
    store_summary(folder)
    worker.bent_estimate(checkpoint_dir=folder / "checkpoints")


if __name__ == "__main__":
    main()
