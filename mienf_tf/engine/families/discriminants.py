"""A label against a wide side, by linear discriminants: a Gaussian with a centre a class.

Their held-out PMI lacks what the rows could not teach. That remainder is measured on draws from
Gaussian classes that lie as far apart as the real ones. With `given`, it is
I(x, given; y) − I(given; y).
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Iterator

import numpy as np

from mienf_tf.data import limits
from mienf_tf.engine.families import over_rows
from mienf_tf.engine.inference import means
from mienf_tf.engine.inference.interval import Remainder
from mienf_tf.engine.prediction.folds import Split
from mienf_tf.engine.prediction.screening import Screen
from mienf_tf.engine.prediction.targets import Target
from mienf_tf.engine.preprocessing import warps
from mienf_tf.engine.preprocessing.design import (
    MOST_INDICATORS,
    Design,
    leading_directions,
    standardised,
)
from mienf_tf.engine.search.candidate import Candidate, Cost, Offer, unknown_shortfall
from mienf_tf.engine.search.folds import CrossValidation
from mienf_tf.numerics import discriminants
from mienf_tf.numerics.discriminants import Tempered
from mienf_tf.options import Stream
from mienf_tf.scorers.maps import Chain, Columns, Map, OneHot, WithGiven
from mienf_tf.scorers.noise import Difference, Swapped
from mienf_tf.scorers.over_rows import OverRows
from mienf_tf.scorers.regressions import Ensemble
from mienf_tf.scorers.scorer import Overfitting, Scorer

# Ridges of the covariance, as multiples of its mean variance. The first must be none.
_RIDGES = (0.0, 0.1, 0.5, 3.0)
# The columns are at most this share of the rows that the class centres leave free.
_FILL, _MOST_COLUMNS = 0.5, 4096
# Real classes are not Gaussian, so the bootstrap's loss has this error, as a share of it.
_LOSS_ERROR = 0.1
# Of the screening for what the discriminants miss, which also reads so many principal components.
_LEVEL, _COMPONENTS = 0.002, 16
_FEW_COLUMNS = 8


def offers(cv: CrossValidation) -> Iterator[Offer]:
    plain = cv.preprocessor.plain
    for place in (1, 0) if cv.settings.all_is_ours else ():
        source, target = plain["xy"[1 - place]], plain["xy"[place]]
        inputs = [source, *([plain["given"]] if "given" in plain else [])]
        width = sum(side.size for side in inputs)
        if target.raw_width > 1 or width <= limits.WIDE_COLUMNS or source.has_pixels:
            continue
        (column, *_), classes = target.exact.columns, len(target.exact.columns[0].counts)
        is_label = (column.has_few_values or column.may_be_classes) and 1 < classes <= min(
            limits.MAX_CLASSES, cv.draws / 3
        )
        if is_label and all(sum(side.levels) <= MOST_INDICATORS for side in inputs):
            cost = Cost(cv.rows * min(width, cv.rows) * (width + 5 * classes) / 4e9, 0.1)
            make = functools.partial(_candidate, cv, place)
            yield Offer(cost, make, headroom=1.0, is_essential=True)


@dataclasses.dataclass(frozen=True)
class _Fold:
    """One fold's pooled covariance, by its `axes` and `variances`, and the centres on them."""

    loc: np.ndarray
    axes: np.ndarray
    variances: np.ndarray
    centres: np.ndarray

    def slopes(self, ridge: float) -> np.ndarray:
        return self.centres / (self.variances + ridge * self.variances.mean())

    def terms(self, rows: np.ndarray, ridge: float) -> tuple[np.ndarray, np.ndarray]:
        """Of rows on these axes: each class's linear term, and its centre's squared length."""
        slopes = self.slopes(ridge)
        return rows @ slopes.T, np.sum(slopes * self.centres, axis=1)


class _Probe:
    """The classes, from `inputs` that come by a `map`."""

    def __init__(
        self, cv: CrossValidation, first: Map, inputs: np.ndarray, label: np.ndarray
    ) -> None:
        self._cv, self._label, count = cv, label, label.max() + 1
        most = int(np.clip(_FILL * (cv.draws - count), 1, _MOST_COLUMNS))
        tamed = warps.tamed(inputs)
        values = tamed.in_pieces(inputs)[0]
        short, self.is_partial = leading_directions(values, most)
        self._map, self.values = Chain([first, tamed, short]), short.in_pieces(values)[0]
        self._shares = np.bincount(label, cv.weights) / cv.weights.sum()
        self._log_prior = np.log(self._shares)
        self._folds = list(self._fitted())
        #: Each row's coordinates, by the fold that held it out.
        self._rotated = [
            (self.values[cv.held_out(k)] - fold.loc) @ fold.axes
            for k, fold in enumerate(self._folds)
        ]
        tried = {ridge: self._tempered(ridge) for ridge in _RIDGES}
        self._plain = tried[0.0]
        self._ridge, self._factors = max(tried.items(), key=lambda item: item[1].nats)

    def _fitted(self) -> Iterator[_Fold]:
        cv, count = self._cv, len(self._shares)

        def sums(rows: np.ndarray) -> list[np.ndarray]:
            values, label, weights = self.values[rows], self._label[rows], cv.weights[rows]
            scaled = values * np.sqrt(weights)[:, None]
            of_classes = discriminants.class_sums(values, label, weights, count)
            return [scaled.T @ scaled, of_classes, np.bincount(label, weights, count)[:, None]]

        parts = [sums(cv.held_out(fold)) for fold in range(limits.FOLDS)]
        totals = [sum(each) for each in zip(*parts, strict=True)]
        for part in parts:
            squares, of_classes, sizes = (a - b for a, b in zip(totals, part, strict=True))
            loc, is_seen = of_classes.sum(axis=0) / sizes.sum(), sizes > 1e-9
            centres = np.where(is_seen, of_classes / np.maximum(sizes, 1e-9), loc)
            variances, axes = np.linalg.eigh((squares - centres.T @ of_classes) / sizes.sum())
            yield _Fold(loc, axes, np.maximum(variances, 1e-9), (centres - loc) @ axes)

    def _tempered(self, ridge: float) -> Tempered:
        """All folds share the factors, which as many as hold out enough rows choose."""
        cv, found = self._cv, []
        for k in range(min(1 + 2000 * limits.FOLDS // cv.rows, limits.FOLDS)):
            rows = cv.held_out(k)
            chosen = np.searchsorted(np.flatnonzero(rows), cv.resampled(rows))
            terms = self._folds[k].terms(self._rotated[k][chosen], ridge)
            found.append(Tempered.of(*terms, self._label[rows][chosen], self._log_prior))
        return Tempered(*np.mean(found, axis=0))

    def chances(self, fold: int) -> Map:
        """To the log of each class's chance."""
        fit, (slope, offset, _) = self._folds[fold], self._factors
        slopes = fit.slopes(self._ridge)
        matrix = slope * fit.axes @ slopes.T
        bias = self._log_prior - offset * np.sum(slopes * fit.centres, axis=1) / 2
        return Chain(
            [self._map, Ensemble([Chain()], matrix, bias - fit.loc @ matrix, softmax=True)]
        )

    @functools.cached_property
    def unridged(self) -> np.ndarray:
        """[2, rows]: held-out PMI with no ridge, and terms whose mean is the centres' variance.

        That is tr(B Σ⁻¹), for the covariances B between classes and Σ within them. A fitted Σ⁻¹ is
        too large by as much as held-out rows' squared distances are.
        """
        found, (slope, offset, _) = np.empty((2, self._cv.rows)), self._plain
        for k, (fold, rotated) in enumerate(zip(self._folds, self._rotated, strict=True)):
            rows = self._cv.held_out(k)
            label, (linear, norms) = self._label[rows], fold.terms(rotated, 0.0)
            logits = slope * linear - offset * norms / 2
            found[0, rows] = discriminants.pmi_of(logits, label, self._log_prior)
            distances = (rotated - fold.centres[label]) ** 2 / fold.variances
            excess = distances.mean() / (1 + len(self._shares) / self._cv.rows) ** 2
            found[1, rows] = linear[np.arange(len(label)), label] / max(excess, 1.0)
        return found

    @functools.cached_property
    def bootstrap(self) -> tuple[float, float, float]:
        """What the discriminants lose, that loss's error, and the MI for each unit of variance."""
        cv, fold = self._cv, self._folds[0]
        held_out, signal = (means.mean(each, cv.groups).value for each in self.unridged)
        rows, size = cv.draws * (1 - 1 / limits.FOLDS), len(fold.variances)
        if signal <= 0:
            return 0.0, 0.0, 0.5
        white = fold.centres / np.sqrt(
            fold.variances / (1 - min(size / (rows - len(self._shares)), 0.9))
        )
        centres = discriminants.true_centres(white, self._shares, signal, rows)
        mi, loss = discriminants.learning_loss(
            centres, self._shares, size, rows, cv.rng(Stream.DRAWS)
        )
        # Where the real classes are told apart better than Gaussian ones, the model is no ceiling.
        loss = float(np.clip(mi - held_out, loss / 2, loss))
        return loss, _LOSS_ERROR * loss, min(mi / signal, 0.5) * loss / max(mi, 1e-9)

    def missed(self, errors: np.ndarray) -> float:
        """−log p of the strongest sign, in any column or pair, that the `errors` are no noise."""
        cv, fold = self._cv, self._folds[0]
        white = (self.values - fold.loc) @ fold.axes[:, -_COMPONENTS:]
        lengths = np.log1p(np.einsum("ij,ij->i", self.values, self.values))
        design = Design(standardised(np.c_[self.values, white, lengths]))
        screen, test = Screen(design), (np.arange(cv.rows), errors, cv.weights, cv.design_effect)
        alone = screen.singles(*test).overall
        least = min(alone.min(), screen.pairs(*test, alone).min()) * design.width
        return -math.log(max(least, 1e-300))


def _is_sparse(inputs: np.ndarray, label: np.ndarray) -> bool:
    """Whether a few columns hold most of what the class means tell beyond chance, as in a table.

    A predictor of those few loses less, and can follow their curves.
    """
    count, ones = label.max() + 1, np.ones(len(label))
    sums = discriminants.class_sums(standardised(inputs), label, ones, count)
    excess = np.sum(sums**2 / np.bincount(label)[:, None], axis=0) - (count - 1)
    return bool(np.sort(excess)[-_FEW_COLUMNS:].sum() > excess.sum() / 2)


def _candidate(whole: CrossValidation, place: int, _: object) -> Candidate:
    plain, given = whole.preprocessor.plain, whole.preprocessor.plain.get("given")
    source, side = plain["xy"[1 - place]], plain["xy"[place]].exact
    cv = whole.with_side(1 - place, source).with_side(place, side).with_sides(given=given)
    target, label = Target.of_classes(side.columns[0]), side.columns[0].places
    read: Map = OneHot(source.levels)
    if given is not None:
        read = Chain([read, WithGiven(given.width), OneHot(given.levels)])
    inputs = read.in_pieces(source.values, cv.given_at(np.arange(cv.rows)))[0]
    probes = [_Probe(cv, Chain(), inputs, label)]
    if given is not None:
        known = list(range(source.size + sum(source.levels), inputs.shape[1]))
        probes.append(_Probe(cv, Columns(known, {}, {}), inputs[:, known], label))

    def make(split: Split) -> Scorer:
        rows = over_rows.stored_rows(cv, cv.training(split), math.log(label.max() + 1))
        maps = [probe.chances(split.fold) for probe in probes]
        codes = [step(inputs[rows])[0] for step in maps]
        first, *second = (OverRows(code, target.values[rows], None, swap=False) for code in codes)
        theory, classes = Overfitting(is_calibrated=True), target.size
        if second:
            both = Chain([read, Ensemble.side_by_side(maps, 2 * classes)])
            found = Scorer(
                both, target.map, Difference(first, *second), "difference of classes", theory
            )
        else:
            found = Scorer(Chain([read, maps[0]]), target.map, first, "classes over rows", theory)
        if place:
            return found
        return Scorer(found.map_y, found.map_x, Swapped(found.density, classes), found.base, theory)

    def remainder(candidate: Candidate) -> Remainder:
        signs = np.array([1, -1])[: len(probes)]
        losses, errors, slopes = np.transpose([probe.bootstrap for probe in probes])
        pmi, terms = (
            means.mean(each, cv.groups)
            for each in np.tensordot(signs, [p.unridged for p in probes], 1)
        )
        error = math.hypot(signs @ errors, slopes.max() * terms.error)
        nats = max(
            pmi.value + signs @ losses - candidate.held_out, 0.0 if given is None else -math.inf
        )
        return Remainder(float(nats), error, is_partial=probes[0].is_partial)

    @functools.cache
    def shortfall(candidate: Candidate) -> float:
        errors = target.values.copy()
        for fold in range(limits.FOLDS):
            rows = cv.held_out(fold)
            errors[rows] -= np.exp(probes[0].chances(fold)(inputs[rows])[0])
        evidence = probes[0].missed(errors)
        if evidence < -math.log(_LEVEL):
            return 0.0
        # No model can gain more than the uncertainty that is left.
        left = -np.log1p(-errors[np.arange(cv.rows), label].clip(max=1 - 1e-6)).mean()
        left -= probes[0].bootstrap[0]
        return min(unknown_shortfall(candidate) + evidence / cv.draws, max(float(left), 0.0))

    screens = not (probes[0].is_partial or _is_sparse(inputs, label))
    return Candidate(
        cv, cv.raw, "discriminants", make, shortfall=shortfall, remainder=remainder, screens=screens
    )
