"""MI that is spread over more directions than any fit can learn from the rows at hand.

The model has all canonical pairs, shrunk. Its held-out PMI lacks what they did not learn, and for a
Gaussian that remainder is known: the debiased log-determinant, less the same pairs' held-out PMI.
A Student or a mixture on those pairs lacks the same.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from mienf_tf.data import limits
from mienf_tf.engine.families import canonical_pairs, gaussian_mi
from mienf_tf.engine.families.canonical_pairs import Calibration, Leading
from mienf_tf.engine.families.gaussian_mi import Nats
from mienf_tf.engine.inference.interval import Remainder
from mienf_tf.engine.prediction.folds import Split
from mienf_tf.engine.preprocessing import copula
from mienf_tf.engine.preprocessing.design import Design, leading_directions
from mienf_tf.engine.search.candidate import Candidate, Cost, Offer
from mienf_tf.engine.search.folds import CrossValidation
from mienf_tf.notices import Skipped
from mienf_tf.numerics import cca, log_determinants
from mienf_tf.numerics.manifold import LONGEST_CHART
from mienf_tf.options import Stream
from mienf_tf.scorers.densities import Tridiagonal
from mienf_tf.scorers.maps import Chain, Map, OneHot, Standardize
from mienf_tf.scorers.regressions import Additive, Conditioned, Ensemble, Network
from mienf_tf.scorers.scorer import Overfitting, Scorer

# With `given`, a Gaussian of so many columns in all already overfits.
_FEWEST_WITH_GIVEN = 16
# All columns together are at most this share of the rows, or else leading components stand in.
_FILL = 0.5
_MOST_COLUMNS = 2048
# `given` acts along broken lines with these knots, if there are so many rows for each weight.
_KNOTS, _ROWS_PER_BEND = (0.0, 0.1, 0.35, 0.65, 0.9, 1.0), 8
# Sides share their scale unless its two readings differ by so many times what noise explains.
_UNSHARED = 3.0
_NOTHING_BEYOND = Skipped.unsuited("No dependence shows beyond the strongest canonical pairs.")
_TAILS = {"auto": [False, True], "student": [True]}


def offers(cv: CrossValidation) -> Iterator[Offer]:
    x, y, given = (cv.preprocessor.plain.get(role) for role in ("x", "y", "given"))
    assert x is not None and y is not None
    is_numeric = not any(side.levels or side.has_pixels for side in (x, y)) and x.size * y.size > 1
    width = x.size + y.size + (given.freedom if given else 0)
    fewest = _FEWEST_WITH_GIVEN if given else limits.WIDE_COLUMNS
    is_allowed = cv.settings.base in ("auto", "tridiagonal", "gaussian", "student", "mixture")
    if is_numeric and is_allowed and width > fewest and "injective" not in cv.settings.flows:
        cost = Cost(cv.rows * min(width, cv.rows) ** 2 / 2e9, 0.1)
        plain = cv.with_sides(x=x, y=y, given=given)
        yield Offer(cost, lambda _: _Pairs(plain).candidate(), headroom=1.0, is_essential=True)


def _regressors(given: Design, rows: int) -> Map:
    """Its numbers and its labels' indicators, with bends in each number if there is room."""
    plain, inner = OneHot(given.levels), len(_KNOTS) - 2
    knots = np.quantile(given.numbers, _KNOTS, axis=0).T if given.size else np.zeros((0, 2))
    bent = np.flatnonzero(np.diff(knots).min(axis=1) > 0).tolist()
    if not bent or (inner + 1) * given.freedom * _ROWS_PER_BEND > rows:
        return plain
    heights = np.zeros((len(bent), len(_KNOTS), len(bent) * inner))
    for place in range(len(bent)):
        heights[place, 1:-1, place * inner : (place + 1) * inner] = np.eye(inner)
    outputs = given.size + sum(given.levels) + len(bent) * inner
    return Ensemble.side_by_side([plain, Additive(bent, knots[bent], heights)], outputs)


class _Pairs:
    def __init__(self, cv: CrossValidation) -> None:
        self._cv, named = cv, cv.settings
        may_bend = all(flow != "linear" for flow in named.flows)
        tails = _TAILS.get(str(named.base), [False])
        self._marginals = copula.likeliest(
            [s.values for s in cv.sides], bends=may_bend, tails=tails
        )
        self._transform = cv.raw.then(self._marginals.name, *self._marginals.maps)
        self._shorten()
        #: The clusters in the leading pairs, and what their own covariances would add.
        self._count, self._unequal = 1, Nats(0.0, 0.0)
        self._weigh()
        #: For each fold, the held-out PMI of the pairs as a Gaussian of those weighted rows.
        self._gaussian_pmi: dict[int, np.ndarray] = {}

    def _shorten(self) -> None:
        """Keeps as many directions of each side and of `given` as the rows can tell apart."""
        cv, transform = self._cv, self._transform
        bends = _regressors(cv.given, cv.rows) if cv.given else None
        known = [bends.in_pieces(cv.given.values)[0]] if bends and cv.given else []
        parts = [transform.x.values, transform.y.values, *known]
        # The narrow parts stay whole, and the others share what is left.
        widths, room = np.array([part.shape[1] for part in parts]), _FILL * cv.draws
        most = max(
            k for k in range(1, _MOST_COLUMNS + 1) if k < 2 or np.minimum(widths, k).sum() <= room
        )
        maps, are_partial = zip(*(leading_directions(part, most) for part in parts), strict=True)
        self._is_partial = any(are_partial)
        if not all(step.is_invertible for step in maps[:2]):
            self._transform = transform.then(f"components of {transform.name}", *maps[:2])
        self._of_given = Chain([bends, maps[2]]) if bends else None
        self._known = maps[2].in_pieces(known[0])[0] if known else np.empty((cv.rows, 0))

    def _weigh(self) -> None:
        """Finds the weights under which a Student's rows are about Gaussian, and their MI."""
        cv, df = self._cv, self._marginals.df
        parts = [self._known, *(side.values for side in self._transform.sides)]
        self._df, self._weights, rivals = None, np.ones(cv.rows), []
        if df is not None:
            own = [copula.student_fit(side, df)[1] for side in parts[1:]]
            noise = sum(2 / side.shape[1] for side in parts[1:])
            if np.var(np.log(own[0] / own[1])) < _UNSHARED * noise or cv.settings.base == "student":
                self._df, self._weights = df, copula.student_fit(np.hstack(parts[1:]), df)[1]
            else:
                rivals = [gaussian_mi.of_own_scales(cv, parts, [self._weights, *own])]
        plain = gaussian_mi.of_gaussian(cv, parts, [self._weights] * 3)
        self._gaussian = max([plain, *rivals], key=lambda nats: nats.at_least)

    def _centred(self, side: np.ndarray, rows: np.ndarray) -> tuple[Map, np.ndarray]:
        """Less its weighted regression on `given`, fitted to some rows: the map, and its values."""
        roots = np.sqrt(self._weights[rows])[:, None]
        if self._of_given is None or self._cv.given is None:
            loc = np.average(side[rows], axis=0, weights=self._weights[rows])
            return Standardize(loc, np.ones(len(loc))), side - loc
        known = np.c_[self._known, np.ones(len(side))]
        terms = known[rows] * roots
        gram = terms.T @ terms
        fitted = np.linalg.solve(
            gram + 1e-9 * np.diag(np.diag(gram) + 1), terms.T @ (side[rows] * roots)
        )
        with_spreads = np.hstack([fitted, 0 * fitted])
        predictor = Chain([self._of_given, Network.linear(with_spreads[:-1], with_spreads[-1])])
        return Conditioned(predictor, self._cv.given.width), side - known @ fitted

    def _scorer(self, split: Split) -> Scorer:
        cv, df = self._cv, self._df
        rows, held_out = cv.training_rows(split), cv.held_out(split.fold)
        (first_x, x), (first_y, y) = (self._centred(s.values, rows) for s in self._transform.sides)
        roots = np.sqrt(self._weights)[:, None]
        found = cca.canonical(x[rows] * roots[rows], y[rows] * roots[rows])
        tested = [side[held_out] * roots[held_out] for side in (x, y)]
        if not self._gaussian_pmi:  # all folds share what the first one's held-out rows show
            self._calibration, self._sample_mi = Calibration.of(found, *tested), found.pair_mi
            if self._transform.name == "scores":
                calibrated = dataclasses.replace(found, pair_mi=self._calibration.pair_mi)
                self._gaussian = self._gaussian.plus(
                    gaussian_mi.lost_to_ranks(calibrated, cv.draws)
                )
        pair_mi, maps = self._calibration.pair_mi, self._calibration.maps(found)
        pairs = Tridiagonal(pair_mi, x.shape[1], y.shape[1])
        pmi = pairs.logs(*(step(side)[0] for step, side in zip(maps, tested, strict=True))).pmi
        is_first, clusters = not self._gaussian_pmi, None
        self._gaussian_pmi[split.fold] = np.logaddexp(pmi, math.log(cv.independent_share))

        count = min(canonical_pairs.CLUSTERED_PAIRS, len(pair_mi) - 1)
        if count and cv.settings.base in ("auto", "mixture") and (is_first or self._count > 1):
            xi, eta = (
                (side - m.loc) @ m.matrix[:, :count] for m, side in zip(maps, (x, y), strict=True)
            )
            leading, rng = Leading(xi[rows], eta[rows], pair_mi), cv.rng(Stream.MIXTURE_SPLITS)
            if is_first:
                self._count = leading.best_count(np.c_[xi[held_out], eta[held_out]], rng)
            clusters = leading.clusters(self._count, rng) if self._count > 1 else None
            if is_first and clusters:
                cluster = clusters.likeliest(np.c_[xi, eta])
                self._unequal = gaussian_mi.of_own_covariances(x * roots, y * roots, cluster)
        name = f"mixture of {self._count}" if clusters else "student" if df else "tridiagonal"
        density = canonical_pairs.density_of(pairs, df, clusters)
        if cv.settings.base == "gaussian":
            density, name = pairs.with_full_covariance(), "gaussian"
        return Scorer(*maps, density, name, Overfitting(is_calibrated=True)).behind(
            [first_x, first_y]
        )

    def _remainder(self, candidate: Candidate) -> Remainder:
        cv, whole = self._cv, self._gaussian.plus(self._unequal)
        folds = [split.fold for split in candidate.fits]
        pmi = np.concatenate([self._gaussian_pmi[fold] for fold in folds])
        weights = np.concatenate([cv.weights[cv.held_out(fold)] for fold in folds])
        unlearnt = self._gaussian.value - float(np.average(pmi, weights=weights))
        # A weak pair's MI has a variance of twice that MI over the rows.
        error = math.hypot(whole.error, math.sqrt(2 * max(unlearnt, 0.0) / cv.draws))
        size_x, size_y = (side.size for side in self._transform.sides)
        rows = cv.draws * (1 - 1 / limits.FOLDS) - self._known.shape[1]
        leading = self._sample_mi[:LONGEST_CHART]
        coded = log_determinants.strong_pairs(leading, size_x, size_y, rows).sum()
        beyond = self._gaussian.value - float(coded)
        return Remainder(unlearnt + self._unequal.value, error, beyond, self._is_partial)

    def candidate(self) -> Candidate | Skipped:
        name = f"{self._transform.name} + shrunk pairs"
        made = Candidate(self._cv, self._transform, name, self._scorer, remainder=self._remainder)
        made.fit()
        has_more = self._remainder(made).beyond_a_code > 3 * self._gaussian.error
        return made if has_more or self._cv.given else _NOTHING_BEYOND
