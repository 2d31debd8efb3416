"""What the layers of a network keep of its input and of the label, as it trains."""

from __future__ import annotations

import contextlib
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import keras
import numpy as np
import pandas as pd
import tensorflow as tf
from scipy import stats

from mienf_tf.data import limits
from mienf_tf.distributions import channel
from mienf_tf.errors import InputError
from mienf_tf.notices import listed
from mienf_tf.options import fixed_rng
from mienf_tf.questions.estimate import estimate_mi

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Every row is compared with every other, so the cost grows with the square of this.
_MAX_ROWS, _BATCH_ROWS, _PAIRS_AT_ONCE = 10_000, 500, 4_000_000
# The rows stand for the population while its two bounds are within so many nats, or this share.
_TIGHT_NATS, _TIGHT_SHARE = 0.1, 0.2


class _Figure(NamedTuple):
    mi: float
    low: float
    high: float
    is_bound: bool


class InformationPlane(keras.callbacks.Callback):
    """Tracks I(X; T + noise) and I(T + noise; label) in nats, for the outputs T of named layers.

    T is a function of X, so I(X; T + noise) = I(T; T + noise), and the network need not be learnt
    again. `table` has a row for each epoch and layer, from epoch 0, before any training.

    Args:
        x, y: Inputs as the model takes them, and their classes, as labels, one-hot or multi-hot.
            Use rows that the network does not train on. At most 10,000 are read.
        layers: Names of layers. A convolutional layer's output is flattened.
        noise: The standard deviation of the Gaussian noise, or one for each layer by name. It is
            added in the measurement alone.
        every: Measures after every so many epochs.
    """

    def __init__(
        self,
        x: Any,
        y: Any,
        *,
        layers: Sequence[str],
        noise: float | Mapping[str, float],
        every: int = 1,
    ) -> None:
        super().__init__()
        names = [layers] if isinstance(layers, str) else list(layers)
        self._noise = {n: noise.get(n, 0.0) if isinstance(noise, Mapping) else noise for n in names}
        if not names or not all(0 < spread < math.inf for spread in self._noise.values()):
            raise InputError(
                "Name some layers, and a positive noise for each: without it MI is infinite."
            )
        if not isinstance(every, int | np.integer) or every < 1:
            raise InputError(f"every must be a whole number of epochs from 1 up, not {every!r}.")
        x, labels = keras.tree.map_structure(np.asarray, x), np.asarray(y)
        if {len(part) for part in keras.tree.flatten(x)} != {len(labels)} or len(
            labels
        ) < limits.MIN_ROWS:
            raise InputError(
                f"x and y need the same number of rows, and at least {limits.MIN_ROWS}."
            )
        rows = np.sort(fixed_rng().permutation(len(labels))[:_MAX_ROWS])
        self._classes = _classes(labels[rows].reshape(len(rows), -1))
        if self._classes.min() < 0 or self._classes.max() >= len(rows) / 2:
            raise InputError("y must hold a class for every row. Cut a numeric target into bins.")
        self._x, self._every = keras.tree.map_structure(lambda part: part[rows], x), every
        self._rows: list[dict[str, Any]] = []
        self._epochs = 0

    @property
    def table(self) -> pd.DataFrame:
        """`mi_input` and `mi_label`, each with its `_low`, `_high` and `_is_bound` column."""
        return pd.DataFrame(self._rows)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """Each layer's path through the plane, coloured by epoch. Saves to `path`."""
        from mienf_tf.output import figures

        if not self._rows:
            raise InputError("Nothing has been measured yet. Pass the callback to fit first.")
        return figures.saved(figures.plane_figure(self.table), path)

    def on_epoch_begin(self, epoch: int, logs: Any = None) -> None:
        # A later `fit` may count from 0 again, and a resumed one starts at its `initial_epoch`.
        self._epochs = max(self._epochs, epoch)
        if not self._rows:
            self._measure(self._epochs)

    def on_epoch_end(self, epoch: int, logs: Any = None) -> None:
        self._epochs += 1
        if self._epochs % self._every == 0:
            self._measure(self._epochs)

    def _measure(self, epoch: int) -> None:
        for name, activations in self._activations().items():
            if not np.isfinite(activations).all():
                raise InputError(f"Layer {name!r} gives NaN or infinity after epoch {epoch}.")
            row = {"epoch": epoch, "layer": name}
            figures = _figures(activations / self._noise[name], self._classes)
            for about, figure in zip(("mi_input", "mi_label"), figures, strict=True):
                row |= dict(
                    zip(
                        [about, *(f"{about}_{f}" for f in _Figure._fields[1:])], figure, strict=True
                    )
                )
            self._rows.append(row)

    def _activations(self) -> dict[str, np.ndarray]:
        """Heard at each layer's `call`, which also serves nested and subclassed models."""
        if not self.model.built:
            self.model(keras.tree.map_structure(lambda part: part[:2], self._x), training=False)
        known = {name: _layer_named(self.model, name) for name in self._noise}
        heard: dict[str, list[np.ndarray]] = {name: [] for name in self._noise}

        @contextlib.contextmanager
        def listening(name: str) -> Iterator[None]:
            call, before = known[name].call, vars(known[name]).get("call")

            def listen(*arguments: Any, **options: Any) -> Any:
                outputs = call(*arguments, **options)
                first = np.asarray(keras.tree.flatten(outputs)[0], float)
                heard[name].append(first.reshape(len(first), -1))
                return outputs

            vars(known[name])["call"] = listen
            try:
                yield
            finally:
                del vars(known[name])["call"]
                vars(known[name]).update({"call": before} if before else {})

        with contextlib.ExitStack() as patches:
            patches.callback(tf.config.run_functions_eagerly, tf.config.functions_run_eagerly())
            tf.config.run_functions_eagerly(True)  # a `call` may be a tf.function
            for name in heard:
                patches.enter_context(listening(name))
            for start in range(0, len(self._classes), _BATCH_ROWS):
                rows = slice(start, start + _BATCH_ROWS)
                self.model(
                    keras.tree.map_structure(lambda part, r=rows: part[r], self._x), training=False
                )
        if odd := [
            n for n, batches in heard.items() if sum(map(len, batches)) != len(self._classes)
        ]:
            raise InputError(f"Layer {listed(odd)} does not give one output for each row.")
        return {name: np.concatenate(batches) for name, batches in heard.items()}


def _classes(labels: np.ndarray) -> np.ndarray:
    """Of labels, of one-hot or smoothed rows, or of multi-label rows, where each set is a class."""
    if labels.shape[1] == 1:
        return pd.factorize(labels[:, 0])[0]
    if labels.dtype.kind == "f" and np.allclose(labels.sum(axis=1), 1, atol=1e-3):
        return pd.factorize(labels.argmax(axis=1))[0]
    frame = pd.DataFrame(labels)
    return frame.groupby(list(frame)).ngroup().fillna(-1).to_numpy(int)


def _layer_named(model: keras.Model, name: str) -> keras.Layer:
    """The one that `get_layer` gives, or else the only one of that name in nested models."""
    every = list(model._flatten_layers(include_self=False))
    direct = [layer for layer in model.layers if layer.name == name]
    found = direct or [layer for layer in every if layer.name == name]
    if not found:
        names = [layer.name for layer in every]
        raise InputError(f"The model has no layer {name!r}. It has {listed(names, 12)}.")
    if len(found) > 1:
        raise InputError(f"{len(found)} layers are named {name!r}. Give each a name of its own.")
    return found[0]


def _summed_ratios(centres: np.ndarray, noise: np.ndarray, classes: np.ndarray) -> np.ndarray:
    """[2, rows]: each row's density ratios, summed over all other rows and over its own class."""
    step, sums, tensor = max(_PAIRS_AT_ONCE // len(centres), 1), [], tf.constant(centres)
    for start in range(0, len(centres), step):
        rows = slice(start, start + step)
        ratios = channel.density_ratios(tensor, tf.constant(noise[rows]), start).numpy()
        sums.append([ratios.sum(axis=1), ratios.sum(axis=1, where=classes[rows, None] == classes)])
    return np.hstack(sums)


def _figures(activations: np.ndarray, classes: np.ndarray) -> tuple[_Figure, _Figure]:
    """Each from a row's own activation counted fully, as half, and not at all. The noise has
    spread 1.
    """
    noise = fixed_rng().normal(size=activations.shape)
    every, alike = _summed_ratios(activations - activations.mean(axis=0), noise, classes)
    rows, sizes = len(classes), np.bincount(classes)[classes]
    of_input = [channel.pmi_with_input(every, rows - 1, own).numpy() for own in (1, 0.5, 1e-30)]
    about_input = _between(*of_input, limit=float(channel.gaussian_limit(tf.constant(activations))))
    of_label = [
        np.log((alike + itself) / (every + itself) * rows / sizes) for itself in (1e-30, 0.5, 1)
    ]
    about_label = _between(*of_label, limit=float(stats.entropy(np.bincount(classes))))
    if about_label.is_bound:  # the rows lie too far apart to stand for the classes
        options: dict[str, Any] = {
            "discrete": {"y": True},
            "order": "independent",
            "verbose": False,
        }
        found = estimate_mi(activations + noise, classes, effort="fast", **options)
        about_label = _Figure(found.mi, *found.interval, is_bound=bool(found.warnings))
    return about_input, about_label


def _between(low: np.ndarray, middle: np.ndarray, high: np.ndarray, *, limit: float) -> _Figure:
    """From each row's terms of a lower bound, an estimate and an upper bound."""
    ends = [min(float(terms.mean()), limit) for terms in (low, middle, high)]
    is_bound = ends[2] - ends[0] > max(_TIGHT_NATS, _TIGHT_SHARE * ends[0])
    reach = 1.96 * float(stats.sem(middle))
    mi = ends[0] if is_bound else ends[1]
    return _Figure(max(mi, 0.0), max(ends[0] - reach, 0.0), max(ends[2] + reach, 0.0), is_bound)
