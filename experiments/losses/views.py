"""Two encoders of a picture's halves, judged by a linear probe and by retrieval."""

from __future__ import annotations

import functools
import time
import warnings
from collections.abc import Callable

import keras
import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import normalize, scale

from experiments.harness.ledger import Row
from experiments.losses import rivals
from experiments.real import items
from mienf_tf import layers

METHODS: dict[str, Callable[[], keras.Layer]] = {
    "ours": layers.SharedInformation,
    **{f"InfoNCE {t}": functools.partial(rivals.InfoNCE, t) for t in (0.1, 0.5)},
}
_ROWS, _TRAINING = 5000, 4000
_STEPS = {16: 1500, 256: 480}


@functools.lru_cache(1)
def _model(method: str, code: int, batch: int) -> tuple[keras.Model, list[np.ndarray]]:
    """One for all seeds, which spares tracing it again; and its first state."""
    halves = [keras.Input((392,)), keras.Input((392,))]
    model = keras.Model(halves, METHODS[method]()([rivals.network(code, 128)(h) for h in halves]))
    model.compile(keras.optimizers.Adam(2e-3), steps_per_execution=_TRAINING // batch)
    model.optimizer.build(model.trainable_weights)
    return model, [each.numpy() for each in (*model.weights, *model.optimizer.variables)]


def restart(model: keras.Model, first: list[np.ndarray], seed: int) -> None:
    for variable, value in zip((*model.weights, *model.optimizer.variables), first, strict=True):
        variable.assign(value)
    for place, weight in enumerate(model.trainable_weights):
        if len(weight.shape) == 2:
            weight.assign(keras.initializers.GlorotUniform(100 * seed + place)(weight.shape))


def measure(collection: str, code: int, batch: int, method: str, seed: int) -> Row:
    pictures, labels = items.COLLECTIONS[collection][1]()
    rng = np.random.default_rng(seed)
    rows = rng.permutation(len(labels))[:_ROWS]
    halves, labels = (
        np.split(pictures[rows].reshape(_ROWS, -1) / np.float32(255), 2, 1),
        labels[rows],
    )
    model, first = _model(method, code, batch)
    restart(model, first, seed)
    whole, times = _TRAINING // batch * batch, list[float]()
    timer = keras.callbacks.LambdaCallback(
        on_train_batch_begin=lambda *_, **__: times.append(-time.process_time()),
        on_train_batch_end=lambda *_, **__: times.append(times.pop() + time.process_time()),
    )
    with warnings.catch_warnings(action="ignore"):
        epochs = _STEPS[batch] * batch // whole
        training = [half[:whole] for half in halves]
        logs = model.fit(training, None, batch, epochs, verbose=0, callbacks=[timer]).history
        upper, lower = (np.asarray(each, float) for each in model(halves))
        codes = scale(upper)
        probe = LogisticRegression().fit(codes[:_TRAINING], labels[:_TRAINING])
    nearest = np.argmax(normalize(upper[_TRAINING:]) @ normalize(lower[_TRAINING:]).T, axis=1)
    return {
        "retrieval": float(np.mean(nearest == np.arange(len(nearest)))),
        "accuracy": probe.score(codes[_TRAINING:], labels[_TRAINING:]),
        "diverged": int(not logs["loss"][-1] < logs["loss"][0]),
        "ms_a_step": 1000 * float(np.median(times)) * batch / whole,
    }
