"""Affine flows."""

from __future__ import annotations

import numpy as np
import tensorflow as tf

from mienf_tf import bijectors
from mienf_tf.bijectors.linear import Reflections
from mienf_tf.flows.flow import Flow
from mienf_tf.flows.part import read, stored


def location_and_log_scale(x: tf.Tensor) -> tuple[np.ndarray, np.ndarray]:
    """Each column's mean and minus the log of its spread. A constant column keeps its scale."""
    values = np.asarray(x, np.float64)
    spread = values.std(axis=0)
    return values.mean(axis=0), -np.log(np.where(spread > 0, spread, 1.0))


def _affine_weights(matrix: np.ndarray, loc: np.ndarray) -> dict[str, np.ndarray]:
    log_det, triangles = np.linalg.slogdet(matrix)[1], np.zeros_like(matrix)
    return {"loc": loc, "triangles": triangles, "start": matrix, "start_log_det": log_det}


@stored
class Standardize(Flow):
    """Centres and scales in float64, by constants that `adapt` takes from the data."""

    def create_weights(self) -> None:
        self.loc = self.new_weight("loc", np.zeros(self.size), trainable=False)
        self.log_scale = self.new_weight("log_scale", np.zeros(self.size), trainable=False)

    def adapt(self, x: tf.Tensor, given: tf.Tensor | None = None) -> None:
        self.set_weights(location_and_log_scale(x))

    def bijector(self, given: tf.Tensor | None = None) -> bijectors.ShiftScale:
        return bijectors.ShiftScale(read(self.loc), read(self.log_scale))


@stored
class Linear(Flow):
    """y = (x − loc) · start · L · U, with a fixed `start` and trainable triangles L and U."""

    def create_weights(self) -> None:
        self.loc = self.new_weight("loc", np.zeros(self.size))
        self.triangles = self.new_weight("triangles", np.zeros((self.size, self.size)))
        self.start = self.new_weight("start", np.eye(self.size), trainable=False)
        self.start_log_det = self.new_weight("start_log_det", 0.0, trainable=False)

    @classmethod
    def at(cls, matrix: np.ndarray, loc: np.ndarray) -> Linear:
        """A layer that starts as (x − loc) · matrix."""
        return cls().started_at(**_affine_weights(matrix, loc))

    def restart_at(self, matrix: np.ndarray, loc: np.ndarray) -> None:
        """Makes a built layer (x − loc) · matrix."""
        for name, value in _affine_weights(matrix, loc).items():
            getattr(self, name).assign(value)

    def bijector(self, given: tf.Tensor | None = None) -> bijectors.Linear:
        triangles = read(self.triangles)
        eye = np.eye(self.size, dtype=self.compute_dtype)
        below = np.tri(self.size, k=-1, dtype=self.compute_dtype)
        log_diagonal = triangles * eye
        lower = triangles * below + eye
        upper = triangles * below.T + tf.exp(log_diagonal) * eye
        log_det = read(self.start_log_det) + tf.reduce_sum(log_diagonal)
        matrix = read(self.start) @ lower @ upper
        return bijectors.Linear(matrix, loc=read(self.loc), log_det=log_det)


@stored
class Orthogonal(Flow):
    """A trainable rotation: a product of Householder reflections that start in equal pairs."""

    default_dtype = "float32"

    def create_weights(self) -> None:
        pairs = np.eye(self.size)[: (self.size + 1) // 2]
        self.normals = self.new_weight("normals", np.repeat(pairs, 2, axis=0))

    def bijector(self, given: tf.Tensor | None = None) -> Reflections:
        return Reflections(read(self.normals))
