"""Closed-form candidates with a Gaussian or a Student base."""

from __future__ import annotations

import dataclasses

import numpy as np

from mienf_tf import bases, flows
from mienf_tf.bases import _triangle
from mienf_tf.bases._canonical import NO_MI, canonical
from mienf_tf.bases._elliptical import student_scatter
from mienf_tf.fitting import cca, splines
from mienf_tf.fitting.candidate import Candidate, Parts
from mienf_tf.fitting.problem import Problem, View

# The training and held-out errors of a plain Gaussian are known exactly, so it needs little slack.
_GAUSSIAN_SLACK = 0.1


def gaussian(problem: Problem, view: View, knots: int = 0) -> Candidate:
    """Optional splines, then CCA, onto the tridiagonal Gaussian."""
    size_x, size_y = view.x.size, view.y.size

    def make(fold: int) -> Parts:
        rows = view.numbers[problem.fold != fold]
        fronts: list[list[flows.Flow]] = [[], []]
        if knots:
            fitted = splines.fit(rows, knots)
            rows = fitted.latents
            fronts = [[fitted.flow(slice(size_x))], [fitted.flow(slice(size_x, None))]]
        found = canonical(rows[:, :size_x], rows[:, size_x:])
        draws = len(rows) / problem.inflation
        kept = cca.pairs_worth_keeping(found.pair_mi, size_x, size_y, draws)
        pair_mi = np.where(np.arange(len(found.pair_mi)) < kept, found.pair_mi, NO_MI)
        unkept = (size_x - kept) * (size_y - kept)
        return Parts(
            flows.Chain([*fronts[0], flows.Linear._at(found.to_x, found.mean_x)]),
            flows.Chain([*fronts[1], flows.Linear._at(found.to_y, found.mean_y)]),
            bases.Tridiagonal()._started_at(log_mi=np.log(pair_mi)),
            optimism=0.5 if unkept else cca.optimism(size_x, size_y, len(rows)),
            slack=Parts.slack if knots or unkept else _GAUSSIAN_SLACK,
            hidden=3 * np.sqrt(unkept) / draws,
        )

    name = f"{view.name}{f' + {knots}-knot splines' * bool(knots)} + linear"
    return Candidate(problem, view, "tridiagonal", name, make)


def student(problem: Problem, view: View, knots: int = 1, *, heavy_tails: bool) -> Candidate:
    """Splines and an optional sinh, fitted together with a multivariate Student."""

    def make(fold: int) -> Parts:
        rows = view.numbers[problem.fold != fold]
        fitted = splines.fit(rows, knots, student=True, heavy_tails=heavy_tails)
        weight = 1 / (1 + np.sum(fitted.latents**2, axis=1))
        loc, whitening, _ = student_scatter(fitted.latents, fitted.df, weight, rounds=20)
        base = bases.Student()._started_at(
            loc=loc, triangle=_triangle.pack(whitening), log_df=np.log(fitted.df)
        )
        flow_x, flow_y = fitted.flow(slice(view.x.size)), fitted.flow(slice(view.x.size, None))
        return Parts(flow_x, flow_y, base)

    name = f"{view.name}{f' + {knots}-knot splines' * (knots > 1)}{' + sinh' * heavy_tails}"
    return Candidate(problem, view, "student", name, make)


def with_full_covariance(start: Candidate) -> Candidate:
    """The same flows under the maximum-likelihood Gaussian of their latents: N-MIENF."""
    sizes = start.view.x.size, start.view.y.size

    def make(fold: int) -> Parts:
        fit = start.fit(fold)
        base = bases.Gaussian()
        base.build(sizes)
        base.adapt(fit.latents[~fit.held_out])
        optimism = cca.optimism(*sizes, int(np.sum(~fit.held_out)))
        return dataclasses.replace(fit.parts, base=base, optimism=optimism, hidden=0.0)

    return dataclasses.replace(start, base="gaussian", make=make, fits={})
