"""Closed-form candidates with a Gaussian or a Student base."""

from __future__ import annotations

import dataclasses

import numpy as np

from mienf_tf import bases, flows
from mienf_tf.bases import _triangle
from mienf_tf.bases._elliptical import student_scatter
from mienf_tf.numerics import cca_bias as cca
from mienf_tf.numerics import splines
from mienf_tf.numerics.cca import NO_MI, canonical
from mienf_tf.selection.candidate import Candidate, Layers
from mienf_tf.selection.folds import CrossValidation, Transform

# The training and held-out errors of a plain Gaussian are known exactly, so it needs little slack.
_GAUSSIAN_SLACK = 0.1


def gaussian(cv: CrossValidation, view: Transform, knots: int = 0) -> Candidate:
    """Optional splines, then CCA, onto the tridiagonal Gaussian."""
    size_x, size_y = view.x.size, view.y.size

    def make(fold: int) -> Layers:
        rows = view.numbers[cv.fold != fold]
        fronts: list[list[flows.Flow]] = [[], []]
        if knots:
            fitted = splines.fit(rows, knots)
            rows = fitted.latents
            fronts = [[fitted.flow(slice(size_x))], [fitted.flow(slice(size_x, None))]]
        found = canonical(rows[:, :size_x], rows[:, size_x:])
        draws = len(rows) / cv.design_effect
        kept = cca.pairs_worth_keeping(found.pair_mi, size_x, size_y, draws)
        pair_mi = np.where(np.arange(len(found.pair_mi)) < kept, found.pair_mi, NO_MI)
        unkept = (size_x - kept) * (size_y - kept)
        return Layers(
            flows.Chain([*fronts[0], flows.Linear._at(found.to_x, found.mean_x)]),
            flows.Chain([*fronts[1], flows.Linear._at(found.to_y, found.mean_y)]),
            bases.Tridiagonal()._started_at(log_mi=np.log(pair_mi)),
            optimism=0.5 if unkept else cca.optimism(size_x, size_y, len(rows)),
            slack=Layers.slack if knots or unkept else _GAUSSIAN_SLACK,
            detection_limit=3 * np.sqrt(unkept) / draws,
        )

    name = f"{view.name}{f' + {knots}-knot splines' * bool(knots)} + linear"
    return Candidate(cv, view, "tridiagonal", name, make)


def student(
    cv: CrossValidation, view: Transform, knots: int = 1, *, heavy_tails: bool
) -> Candidate:
    """Splines and an optional sinh, fitted together with a multivariate Student."""

    def make(fold: int) -> Layers:
        rows = view.numbers[cv.fold != fold]
        fitted = splines.fit(rows, knots, student=True, heavy_tails=heavy_tails)
        weight = 1 / (1 + np.sum(fitted.latents**2, axis=1))
        loc, whitening, _ = student_scatter(fitted.latents, fitted.df, weight, rounds=20)
        base = bases.Student()._started_at(
            loc=loc, triangle=_triangle.pack(whitening), log_df=np.log(fitted.df)
        )
        flow_x, flow_y = fitted.flow(slice(view.x.size)), fitted.flow(slice(view.x.size, None))
        return Layers(flow_x, flow_y, base)

    name = f"{view.name}{f' + {knots}-knot splines' * (knots > 1)}{' + sinh' * heavy_tails}"
    return Candidate(cv, view, "student", name, make)


def with_full_covariance(start: Candidate) -> Candidate:
    """The same flows under the maximum-likelihood Gaussian of their latents: N-MIENF."""
    sizes = start.view.x.size, start.view.y.size

    def make(fold: int) -> Layers:
        fit = start.fit(fold)
        base = bases.Gaussian()
        base.build(sizes)
        base.adapt(fit.latents[~fit.held_out])
        optimism = cca.optimism(*sizes, int(np.sum(~fit.held_out)))
        return dataclasses.replace(fit.parts, base=base, optimism=optimism, detection_limit=0.0)

    return dataclasses.replace(start, base="gaussian", make=make, fits={})
