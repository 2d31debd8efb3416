"""Gaussian and Student bases with a full matrix."""

from __future__ import annotations

from typing import Any

import numpy as np
import tensorflow as tf

from mienf_tf.bases import packing
from mienf_tf.bases.base import Base
from mienf_tf.distributions import Elliptical, triangular
from mienf_tf.flows.part import read, stored
from mienf_tf.numerics.scatter import student_scatter


@stored
class Gaussian(Base):
    """The base of N-MIENF: the maximum-likelihood Gaussian of the latents, with no gradient.

    Its mean and covariance are a running average over roughly the last `window` training rows.
    """

    options = ("window",)

    def __init__(self, *, window: int = 8192, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        if window < 1:
            raise ValueError(f"window must be a positive number of rows, and is {window}.")
        self.window = window

    def create_weights(self) -> None:
        size = self.size_x + self.size_y
        self.mean = self.new_weight("mean", np.zeros(size), trainable=False)
        self.covariance = self.new_weight("covariance", np.eye(size), trainable=False)

    def adapt(self, latents: np.ndarray, given: np.ndarray | None = None) -> None:
        self.mean.assign(latents.mean(axis=0))
        if len(latents) > latents.shape[1]:
            self.covariance.assign(np.cov(latents.T, bias=True))

    def distribution(self, given: tf.Tensor | None = None) -> Elliptical:
        covariance = read(self.covariance)
        eye = tf.eye(covariance.shape[-1], dtype=covariance.dtype)
        factor = tf.linalg.cholesky(covariance * (1 + 1e-13 * eye) + 1e-30 * eye)
        return Elliptical(read(self.mean), triangular.invert(factor), self.size_x)

    def batch_statistics(self, latents: tf.Tensor, weight: tf.Tensor) -> list[tf.Tensor]:
        centred = latents - read(self.mean)
        weighted = centred * weight[:, None]
        scatter = tf.matmul(weighted, centred, transpose_a=True)
        return [tf.reduce_sum(weight), tf.reduce_sum(weighted, axis=0), scatter]

    def absorb(self, statistics: list[tf.Tensor]) -> None:
        rows, total, scatter = statistics
        step = total / (rows + self.window)
        second = (self.window * read(self.covariance) + scatter) / (rows + self.window)
        self.covariance.assign(second - step[:, None] * step)
        self.mean.assign(read(self.mean) + step)


@stored
class Student(Base):
    """A multivariate Student with trainable centre, scatter and degrees of freedom."""

    def create_weights(self) -> None:
        size = self.size_x + self.size_y
        self.loc = self.new_weight("loc", np.zeros(size))
        self.triangle = self.new_weight("triangle", np.zeros((size, size)))
        self.log_df = self.new_weight("log_df", np.log(5.0))

    def adapt(self, latents: np.ndarray, given: np.ndarray | None = None) -> None:
        rows, size = latents.shape
        if rows > size:
            loc, whitening, _ = student_scatter(latents, 5.0, np.ones(rows), rounds=30)
            self.loc.assign(loc)
            self.triangle.assign(packing.pack(whitening))

    def distribution(self, given: tf.Tensor | None = None) -> Elliptical:
        whitening, df = packing.unpack(read(self.triangle)), tf.exp(read(self.log_df))
        return Elliptical(read(self.loc), whitening, self.size_x, df=df)
