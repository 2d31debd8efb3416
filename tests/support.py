"""Tables of every flow and base, and ways to run the product as a user does."""

import subprocess
import sys
from pathlib import Path

import keras
import numpy as np
import tensorflow as tf

from mienf_tf import MIENF, bases
from mienf_tf.data import read
from mienf_tf.engine import Ask, Settings, estimation
from mienf_tf.model import BASES, FLOWS

ROOT = Path(__file__).resolve().parents[1]

EVERY_BASE = BASES | {
    "product": lambda: bases.Product(
        [bases.Gaussian(), bases.SmoothedUniform(), bases.Mixture(parts=2)],
        sizes=[(2, 2), (1, 1), (1, 1)],
    )
}
SMALL = {
    "realnvp": {"blocks": 2},
    "spline": {"blocks": 2},
    "rotation": {"blocks": 1},
    "glow": {"blocks": 1, "head": False},
}


def small_flow(name):
    return FLOWS[name](**SMALL.get(name, {}))


def every_model():
    """(flow of x, flow of y, base) names that between them hold every flow and every base."""
    flows = [*FLOWS, *["linear"] * len(EVERY_BASE)]
    return [(flows[index], "linear", base) for index, base in enumerate(EVERY_BASE)]


def small_model(flow_x, flow_y, base):
    return MIENF(small_flow(flow_x), small_flow(flow_y), EVERY_BASE[base]())


def image_and_vector(rows, seed=0):
    """A 2 × 2 image and four numbers, which every flow and base can take."""
    x, noise = np.random.default_rng(seed).normal(size=(2, rows, 4))
    return {"x": x.reshape(rows, 2, 2), "y": x + noise}


def shake(layer, spread=0.2):
    rng = np.random.default_rng(0)
    for weight in layer.trainable_weights:
        weight.assign(weight.numpy() + rng.normal(0, spread, weight.shape).astype(weight.dtype))


def correlated(rows=2000, seed=0):
    """A bivariate normal with ρ = 0.8, whose MI is 0.511, and fresh noise."""
    x, other, noise = np.random.default_rng(seed).normal(size=(3, rows))
    return x, 0.8 * x + 0.6 * other, noise


def strokes(rows, shape):
    """Images with a thin line that rises or falls, anywhere on them, and which it does."""
    rng, length = np.random.default_rng(0), shape[0] // 3
    images, rises = 0.05 * rng.normal(size=(rows, *shape)), rng.integers(2, size=rows)
    for image, flipped in zip(images, rises, strict=True):
        top, left = rng.integers(np.array(shape[:2]) - length)
        line = np.eye(length)[:: -1 if flipped else 1, :, None] * rng.choice([-1, 1])
        image[top : top + length, left : left + length] += line
    return {"x": images, "y": 1.0 * rises[:, None]}


def column_of(data):
    """The first column of a container, as it is read."""
    return read({"x": data}, missing="keep")["x"][0]


def dealt(x, y, given=None, *, discrete="auto", effort="normal", **options):
    """What a search starts from."""
    table = read({"x": x, "y": y, "given": given}, discrete=discrete)
    ask = Ask(table["x"], table["y"], table["given"])
    groups = table.assumptions(ask.x, ask.y)[0].groups
    return estimation.dealt(table, ask, groups, Settings.of(effort, 0, False, **options))


def codes(notices):
    return [notice.code for notice in notices]


def python(*arguments, check=True, **options):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=500,
        **{"cwd": ROOT} | options,
    )
    assert not check or done.returncode == 0, done.stderr[-3000:]
    return done


def assert_stored_whole(model, rows, folder, atol=1e-6):
    """The model gives the same PMI from a `.keras` file and from a SavedModel."""
    batch = {side: tf.constant(np.asarray(values[:50], float)) for side, values in rows.items()}
    model.save(folder / "m.keras")
    model.export(folder / "exported")
    np.testing.assert_array_equal(keras.saving.load_model(folder / "m.keras")(batch), model(batch))
    served = tf.saved_model.load(folder / "exported").signatures["pmi"]
    np.testing.assert_allclose(served(**batch)["pmi"], model(batch), atol=atol)
