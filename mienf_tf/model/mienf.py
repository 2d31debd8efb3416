"""`MIENF`: two flows and a base, as one Keras model."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import keras
import numpy as np
import tensorflow as tf

from mienf_tf import bases, bijectors, flows
from mienf_tf.data import names, writing
from mienf_tf.errors import InputError
from mienf_tf.flows.part import add_weight, stored
from mienf_tf.model import exporting, injective, overcounting
from mienf_tf.training import feeding, overfitting
from mienf_tf.training.feeding import Batch
from mienf_tf.training.loop import START_ROWS, LikelihoodModel
from mienf_tf.training.precision import without_tf32

FORMAT_VERSION = 5
_VALUES_AT_ONCE = 8_000_000

FLOWS: dict[str, Callable[..., flows.Flow]] = {
    "linear": flows.Linear,
    "realnvp": flows.RealNVP,
    "spline": flows.SplineCouplings,
    "rotation": flows.Rotations,
    "glow": flows.Glow,
}
BASES: dict[str, Callable[..., bases.Base]] = {
    "tridiagonal": bases.Tridiagonal,
    "gaussian": bases.Gaussian,
    "student": bases.Student,
    "mixture": bases.Mixture,
    "smoothed_uniform": bases.SmoothedUniform,
}

_Layer = TypeVar("_Layer")


class Encoded(NamedTuple):
    """A batch in the latent space."""

    latents: tf.Tensor
    log_det: tf.Tensor
    given: tf.Tensor | None


@stored
class MIENF(LikelihoodModel):
    """Carries x and y through their flows to a base, whose PMI is the model's output.

    Flows and the base are layers, or names such as "realnvp" and "tridiagonal". Input is a dict
    with `x`, `y` and optionally `given`, or an (x, y) pair. `fit` maximises the likelihood, and
    its first call takes starting values from the data. With `standardize`, raw input is centred
    and scaled in float64 before the flows, and a fixed linear map after them starts a
    tridiagonal or smoothed-uniform base at its best fit. `independent_share` mixes so much of
    the product of the marginals into the base, so that no outlier's PMI falls below its log.
    `schema` is any JSON to store with the model. `fit`, and `mutual_information` of data, warn if
    the base counts some dependence twice. `fit` also warns if held-out rows do not support its MI.

    Examples:
        >>> x = np.random.default_rng(0).normal(size=(1000, 1))
        >>> model = MIENF("linear", "linear", "tridiagonal")
        >>> model.compile(optimizer="adam")
        >>> logs = model.fit({"x": x, "y": x + np.roll(x, 1)}, verbose=0).history
        >>> sorted(logs), round(model.mutual_information(), 1)
        (['loss', 'mi'], 0.3)
    """

    def __init__(
        self,
        flow_x: flows.Flow | str,
        flow_y: flows.Flow | str,
        base: bases.Base | str,
        *,
        flow_given: flows.Flow | str | None = None,
        standardize: bool = True,
        independent_share: float = 0.0,
        schema: dict[str, Any] | None = None,
        name: str | None = None,
        trainable: bool = True,
    ) -> None:
        super().__init__(name=name, trainable=trainable, dtype="float64", autocast=False)
        self.flow_x = _layer(flow_x, flows.Flow, FLOWS)
        self.flow_y = _layer(flow_y, flows.Flow, FLOWS)
        self.flow_given = None if flow_given is None else _layer(flow_given, flows.Flow, FLOWS)
        self.base = _layer(base, bases.Base, BASES)
        if self._injective and (flow_given or not isinstance(self.base, bases.Gaussian)):
            raise InputError('InjectiveGlow is trained with base="gaussian", and with no `given`.')
        self._standardize, self._schema = standardize, json.dumps(schema)
        self._independent_share = float(independent_share)
        self._convert_input_args = False

    @property
    def schema(self) -> dict[str, Any] | None:
        """For a model from `estimate_mi`, each side's column names and label vocabularies."""
        return json.loads(self._schema)

    def build(self, input_shape: Any) -> None:
        if self.built:
            return
        if not isinstance(input_shape, dict):
            input_shape = dict(zip(names.SIDES, input_shape, strict=False))
        shapes = {
            s: [int(n) for n in input_shape[s][1:]] or [1]
            for s in names.SIDES
            if input_shape.get(s)
        }
        self._shapes = json.dumps(shapes)
        self.scalers = [  # an injective flow scales its pixels itself
            flows.Chain() if side in self._injective else flows.Standardize()
            for side in shapes
            if self._standardize
        ]
        self.aligners: list[flows.Linear] = []
        sizes = []
        for side, shape in shapes.items():
            path = self._flows_of(side)
            for flow in path:
                flow.build((None, *shape))
            sizes.append(path[-1].latent_size if path else math.prod(shape))
        self.base.build(tuple(sizes))
        for size in sizes[:2] if self._standardize and self.base.has_fixed_frame else ():
            aligner = flows.Linear(trainable=False)
            aligner.build((None, size))
            self.aligners.append(aligner)
        # A weight, so that `fit` after `load_weights` does not start afresh.
        self.started = add_weight(self, "started", np.zeros(()), trainable=False)

    def _flows_of(self, side: str) -> list[flows.Flow]:
        place, flow = names.SIDES.index(side), getattr(self, f"flow_{side}")
        before, after = (layers[place : place + 1] for layers in (self.scalers, self.aligners))
        return [*before, *([] if flow is None else [flow]), *after]

    def __call__(self, inputs: Any, **kwargs: Any) -> tf.Tensor:
        """Keras would round arrays to float32 on their way in."""
        if not any(keras.backend.is_keras_tensor(leaf) for leaf in tf.nest.flatten(inputs)):
            inputs = self._flat(inputs)
        with without_tf32():
            return super().__call__(inputs, **kwargs)

    def compute_output_spec(self, inputs: Any) -> keras.KerasTensor:
        return keras.KerasTensor(names.of_batch(inputs)["x"].shape[:1], "float64")

    def _flat(self, data: Any) -> Batch:
        batch = feeding.as_batch(data)
        if not self.built:
            self.build({side: (None, *values.shape[1:]) for side, values in batch.items()})
        expected = json.loads(self._shapes)
        found = {side: batch[side].shape[1:].as_list() for side in names.SIDES if side in batch}
        if found.keys() != expected.keys() or any(
            None not in shape and math.prod(shape) != math.prod(expected[side])
            for side, shape in found.items()
        ):
            raise InputError(f"The model takes rows of shapes {expected}, and got {found}.")
        rows = tf.shape(batch["x"])[0]
        return {s: tf.reshape(batch[s], [rows, math.prod(shape)]) for s, shape in expected.items()}

    def _encode(self, data: Any, *, adapt: bool = False) -> Encoded:
        batch, given, log_dets = self._flat(data), None, []
        for side in sorted(batch):  # `given` comes first
            for flow in self._flows_of(side):
                if adapt:
                    flow.adapt(batch[side], given)
                batch[side], log_det = flow.transform(batch[side], given)
                if side != "given":
                    log_dets.append(tf.cast(log_det, tf.float64))
            batch[side] = tf.cast(batch[side], tf.float64)
            given = batch.get("given")
        return Encoded(tf.concat([batch["x"], batch["y"]], axis=-1), tf.add_n(log_dets), given)

    def _assess(self, data: Any) -> tuple[Encoded, tf.Tensor, tf.Tensor]:
        """The latents, the log-density and the PMI, from one pass."""
        encoded = self._encode(data)
        log_prob, pmi = self.base.distribution(encoded.given).log_prob_and_pmi(encoded.latents)
        if share := self._independent_share:
            mixed = tf.nn.softplus(pmi + math.log(1 / share - 1)) + math.log(share)
            log_prob, pmi = log_prob - pmi + mixed, mixed
        return encoded, log_prob + encoded.log_det, pmi

    @without_tf32()
    def assess_in_pieces(self, data: dict[str, np.ndarray]) -> list[np.ndarray]:
        """The latents, log-density and PMI of rows, taken in pieces that keep memory bounded."""
        self.build({name: values.shape for name, values in data.items()})
        widest = max((math.prod(weight.shape[:2]) for weight in self.weights), default=1)
        step, pieces = max(_VALUES_AT_ONCE // max(widest, 1), 500), []
        for start in range(0, len(data["x"]), step):
            encoded, *rest = self._assess({k: v[start : start + step] for k, v in data.items()})
            pieces.append([tensor.numpy() for tensor in (encoded.latents, *rest)])
        return [np.concatenate(column) for column in zip(*pieces, strict=True)]

    def call(self, inputs: Any) -> tf.Tensor:
        """The PMI of each row, in nats."""
        return self._assess(inputs)[2]

    @without_tf32()
    def log_prob(self, data: Any) -> tf.Tensor:
        """log q(x, y | given) of each row. Behind an encoder it is the density of the code."""
        if self._independent_share:
            return self._assess(data)[1]
        encoded = self._encode(data)
        return self.base.distribution(encoded.given).log_prob(encoded.latents) + encoded.log_det

    @without_tf32()
    def latents(self, data: Any) -> tuple[tf.Tensor, tf.Tensor]:
        """ξ and η of each row."""
        latents = self._encode(data).latents
        return latents[:, : self.base.size_x], latents[:, self.base.size_x :]

    def bijector(self) -> bijectors.Joint:
        """f_X × f_Y on concatenated flat rows, for a built model whose flows are bijections."""
        self._require_built()
        sides = [flows.Chain(self._flows_of(side)).bijector() for side in "xy"]
        return bijectors.Joint(sides, [self.flow_x.size, self.flow_y.size])

    @without_tf32()
    def mutual_information(self, data: Any = None, y: Any = None) -> float:
        """The base's own MI in nats or, given data, the mean PMI of that data."""
        if data is None:
            self._require_built()
            return float(self.base.distribution().mutual_information())
        batches = feeding.as_dataset(data, y, batch_size=START_ROWS)
        mean = float(np.concatenate([self.call(batch) for batch in batches]).mean())
        self._check_on(batches)
        return mean

    def _require_built(self) -> None:
        if not self.built:
            raise InputError("The model has seen no data yet. Call fit first.")

    @property
    def _injective(self) -> dict[str, flows.InjectiveGlow]:
        sides = {"x": self.flow_x, "y": self.flow_y}
        return {name: f for name, f in sides.items() if isinstance(f, flows.InjectiveGlow)}

    def _build_from(self, dataset: tf.data.Dataset) -> None:
        for side, flow in self._injective.items():
            if flow.code is None:
                flow.choose_code(np.asarray(feeding.first_rows(dataset, START_ROWS)[side]))
        self._flat(feeding.first_rows(dataset, 1))

    def _settle_on(self, dataset: tf.data.Dataset) -> None:
        """A code's loss is blind to its location and scale, so the base's running mean lags."""
        if self._injective and self.base.trainable:
            rows = feeding.resampled(feeding.first_rows(dataset, START_ROWS))
            self.base.adapt(self.assess_in_pieces(rows)[0])
            self._copy_weights_from_chief()

    def _check_on(self, dataset: tf.data.Dataset, *, held_out: bool = False) -> None:
        if not self.base.size_given:
            rows = feeding.resampled(feeding.first_rows(dataset, overcounting.ROWS))
            base, latents = self.base.distribution(), self._encode(rows).latents.numpy()
            overcounting.warn_of(base, latents)
            if held_out:
                overfitting.warn_if_unsupported(
                    self.mutual_information(), base.pmi(latents).numpy()
                )

    def _injective_losses(self, batch: Batch) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
        flat = self._flat(batch)
        weight = batch.get("weight", tf.ones_like(flat["x"][:, 0]))
        sides = [self.flow_x, self.flow_y]
        return injective.losses(sides, self.bijector(), [flat["x"], flat["y"]], weight)

    def _injective_sums(self, batch: Batch) -> tuple[tf.Tensor, list[Any]]:
        latents, likelihood, penalty = self._injective_losses(batch)
        pmi = tf.stop_gradient(self.base.distribution().pmi(latents))
        weight = batch.get("weight", tf.ones_like(pmi))
        rows = tf.reduce_sum(weight)
        sums = tf.stack([(likelihood + penalty) * rows, tf.reduce_sum(pmi * weight), rows])
        return sums, self.base.batch_statistics(latents, weight)

    def _sums(self, batch: Batch) -> tuple[tf.Tensor, list[Any]]:
        if self._injective:
            return self._injective_sums(batch)
        encoded, log_prob, pmi = self._assess(batch)
        weight = batch.get("weight", tf.ones_like(pmi))
        sums = tf.reduce_sum(
            tf.stack([-log_prob, tf.stop_gradient(pmi), tf.ones_like(pmi)]) * weight, axis=1
        )
        return sums, self.base.batch_statistics(encoded.latents, weight)

    def loss_and_penalty(self, batch: Batch) -> tuple[tf.Tensor, Any]:
        """As an objective of `training.trainer`."""
        if self._injective:
            return self._injective_losses(batch)[1:]
        return -tf.reduce_mean(self.log_prob(batch)), 0.0

    def absorb(self, statistics: list[Any]) -> None:
        if self.base.trainable:
            self.base.absorb(statistics)

    @without_tf32()
    def start_from(self, data: Any) -> None:
        latents, _, given = self._encode(data, adapt=True)
        if (
            self.aligners
            and np.linalg.matrix_rank(np.cov(latents.numpy().T, ddof=0)) == latents.shape[1]
        ):
            frames = self.base.frame_of(*np.split(latents.numpy(), [self.base.size_x], axis=1))
            for aligner, frame in zip(self.aligners, frames, strict=True):
                aligner.restart_at(*frame)
            latents = self._encode(data).latents
        self.base.adapt(latents.numpy(), None if given is None else given.numpy())
        self.started.assign(1.0)

    def _description(self) -> dict[str, Any]:
        shapes = json.loads(self._shapes) if self.built else None
        return {"format_version": FORMAT_VERSION, "shapes": shapes, "schema": self.schema}

    def save(self, filepath: str | os.PathLike[str], overwrite: bool = True, **kwargs: Any) -> None:
        """Writes a `.keras` file, whole or not at all."""
        if not os.fspath(filepath).endswith(".keras"):
            raise InputError(f"A model is saved to a name that ends in .keras, not {filepath}.")
        if not overwrite and os.path.exists(filepath):
            raise FileExistsError(f"{filepath} exists, and overwrite is off.")
        with writing.replacing_file(filepath) as scratch:
            super().save(scratch, **kwargs)

    def export(
        self,
        filepath: str | os.PathLike[str],
        format: str = "tf_saved_model",
        verbose: bool | None = None,
    ) -> None:
        """Writes a SavedModel: signatures `pmi`, `log_prob`, `latents`, `mutual_information`."""
        if format != "tf_saved_model":
            raise InputError(f'MIENF exports as format="tf_saved_model" only, not {format!r}.')
        self._require_built()
        exporting.export(self, filepath, self._description())

    def get_config(self) -> dict[str, Any]:
        parts = {name: getattr(self, name) for name in ("flow_x", "flow_y", "flow_given", "base")}
        plain = {"name": self.name, "trainable": self.trainable, "standardize": self._standardize}
        plain["independent_share"] = self._independent_share
        # As text, so that Keras never reads a user's schema as objects to build.
        description = json.dumps(self._description())
        return keras.saving.serialize_keras_object(parts) | plain | {"description": description}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> MIENF:
        config = dict(config)
        description = json.loads(config.pop("description"))
        if description["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"The model has format {description['format_version']}, and this release reads "
                f"up to {FORMAT_VERSION}. Upgrade mienf_tf."
            )
        model = cls(**keras.saving.deserialize_keras_object(config), schema=description["schema"])
        if description["shapes"]:
            model.build({side: (None, *shape) for side, shape in description["shapes"].items()})
        return model

    def get_build_config(self) -> None:
        """`from_config` builds the model."""


def _layer(
    choice: _Layer | str, kind: type[_Layer], named: dict[str, Callable[..., _Layer]]
) -> _Layer:
    if isinstance(choice, kind):
        return choice
    if isinstance(choice, str) and choice in named:
        return named[choice]()
    raise InputError(f"Expected a {kind.__name__} or one of {list(named)}, and got {choice!r}.")
