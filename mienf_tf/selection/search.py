"""Tries candidates from cheap to dear, and stops once the best one leaves nothing to explain."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Callable, Iterator

import numpy as np

from mienf_tf.errors import InputError
from mienf_tf.families import couplings as trained
from mienf_tf.families import elliptical, summaries
from mienf_tf.families import mixture as mixtures
from mienf_tf.families import product as blocks
from mienf_tf.families import smoothed_uniform as boxes
from mienf_tf.selection.candidate import Candidate
from mienf_tf.selection.folds import CrossValidation, Transform
from mienf_tf.selection.goodness_of_fit import leaves_structure, may_blur

_KNOTS = (7, 21)
# The splines' curvature matrix is this wide at most.
_SPLINE_WEIGHTS = 900
_ROWS_PER_KNOT = 20
# Below this many rows a network only learns noise, and the quick check sees little.
_MIN_TRAINING_ROWS = 1500
# The quick check can miss a curve in one of more columns than this.
_FEW_COLUMNS = 6
# A mixture is not fitted to more numbers than this, unless labels leave no other choice.
_MIXTURE_COLUMNS = 40
# Tracing a product takes time for each of its blocks.
_MAX_TRAINED_BLOCKS = 10
# The parts of a larger mixture are so thin that any step of a coupling misses them.
_MAX_TRAINED_PARTS = 32
# Spline couplings need about this many rows for each column before they learn more than noise.
_ROWS_PER_COUPLED_COLUMN = 250
# Couplings do not make up a Gaussian's lag of so many nats a column.
_HOPELESS = 1.0
# Unmixed pairs are worth fitting if they hold this share of all pairwise dependence.
_PAIRED_SHARE = 0.8


class Search:
    """The candidates tried on one cv, and the best so far."""

    def __init__(self, cv: CrossValidation, stages: list[Stage]) -> None:
        self.cv = cv
        self.tried: list[Candidate] = []
        self.leaders: list[Candidate] = []
        self._verdicts: dict[Candidate, bool] = {}
        #: For each product, its blocks and their own searches.
        self.splits: dict[Candidate, tuple[list[blocks.Block], list[Search]]] = {}
        for stage in stages:
            self.run(stage)
        if not self.leaders:
            raise InputError("No model could be fitted: the columns are degenerate in these rows.")

    def run(self, stage: Stage) -> None:
        weak_check = stage.on_small_samples and self.cv.rows < _MIN_TRAINING_ROWS
        if not self.leaders or weak_check or stage.ungated or self.unexplained:
            with contextlib.suppress(np.linalg.LinAlgError):  # a degenerate fit is no candidate
                for candidate in stage.propose(self):
                    self.offer(candidate)

    def split(self, view: Transform, found: list[blocks.Block]) -> Candidate:
        """Searches each block in closed form, and joins the winners."""
        settings = dataclasses.replace(self.cv.settings, base="auto")
        searches = []
        for x, y in found:
            block = dataclasses.replace(
                self.cv,
                x=view.x.columns(x),
                y=view.y.columns(y),
                given=None,
                settings=settings,
            )
            searches.append(_closed_form(block))
        return self._join(view, found, searches)

    def train_blocks(self, product: Candidate) -> Candidate:
        """The product again, after training its two-sided blocks one by one."""
        found, searches = self.splits[product]
        linked = [search for search in searches if search.cv.x.size and search.cv.y.size]
        for search in linked[:_MAX_TRAINED_BLOCKS]:
            search.run(_COUPLINGS)
        return self._join(product.view, found, searches)

    def _join(
        self, view: Transform, found: list[blocks.Block], searches: list[Search]
    ) -> Candidate:
        product = blocks.product(self.cv, view, found, [search.best for search in searches])
        self.splits[product] = found, searches
        return product

    @property
    def best(self) -> Candidate:
        return self.leaders[-1]

    @property
    def unexplained(self) -> bool:
        if self.best not in self._verdicts:
            self._verdicts[self.best] = bool(self.cv.settings.agreed(leaves_structure(self.best)))
        return self._verdicts[self.best]

    @property
    def calls_for_training(self) -> bool:
        """Whether couplings are ours to choose, and have something to learn."""
        cv = self.cv
        return (
            cv.settings.flows_are_ours
            and max(cv.x.size, cv.y.size) > 1
            and cv.rows / cv.design_effect >= _MIN_TRAINING_ROWS
            and self.unexplained
        )

    @property
    def is_blunt(self) -> bool:
        """Whether the leader trades detail for noise, as a mixture of vectors or a network does."""
        return isinstance(self.best, summaries.Summarised) or may_blur(self.best.fit(0).parts.base)

    @property
    def may_summarise(self) -> bool:
        settings = self.cv.settings
        ours = settings.flows_are_ours and settings.base == "auto"
        return ours and bool(summaries.targets(self.cv))

    @property
    def cut_short(self) -> bool:
        """Whether a higher effort would have gone on to train."""
        untrained = not (self.cv.settings.effort.trains or self.best.trained)
        return untrained and (self.calls_for_training or (self.may_summarise and self.is_blunt))

    def offer(self, candidate: Candidate, *, forced: bool = False) -> None:
        candidate.fit(0)
        self.tried.append(candidate)
        if forced or not self.leaders or candidate.beats(self.best):
            self.leaders.append(candidate)

    def best_of(self, *bases: str) -> Candidate | None:
        """The closed-form candidate that did best with one of these bases."""
        found = [c for c in self.tried if c.base.split()[0] in bases and not c.trained]
        scores = [candidate.scores(0).mean() for candidate in found]
        return found[int(self.cv.settings.agreed(float(np.argmax(scores))))] if found else None


@dataclasses.dataclass(frozen=True)
class Stage:
    """Some candidates, and the values of `base` under which they run, besides "auto"."""

    propose: Callable[[Search], Iterator[Candidate]]
    bases: tuple[str, ...]
    takes_labels: bool = False
    on_small_samples: bool = True
    #: Whether it runs even if the leader leaves nothing to explain.
    ungated: bool = False


def _gaussians(search: Search) -> Iterator[Candidate]:
    return (elliptical.gaussian(search.cv, view) for view in search.cv.views)


def _knots(cv: CrossValidation) -> list[int]:
    size = cv.x.size + cv.y.size
    return [k for k in _KNOTS if size * k <= _SPLINE_WEIGHTS and k * _ROWS_PER_KNOT <= cv.rows]


def _is_lopsided_pair(cv: CrossValidation) -> bool:
    """Whether it is two scalars that only a mixture can fit, and the choice is ours."""
    if cv.settings.base != "auto" or (cv.x.size, cv.y.size) != (1, 1):
        return False
    return not cv.settings.agreed(blocks.looks_elliptical(cv.raw.numbers, cv.design_effect))


def _spline_gaussians(search: Search) -> Iterator[Candidate]:
    if _is_lopsided_pair(search.cv):
        return
    for knots in _knots(search.cv):
        yield (candidate := elliptical.gaussian(search.cv, search.cv.warped, knots))
        if search.best is not candidate or not search.unexplained:
            return


def _students(search: Search) -> Iterator[Candidate]:
    cv = search.cv
    if cv.settings.base == "auto" and not _shares_a_scale(search.tried[0]):
        return
    if _is_lopsided_pair(cv):
        return
    yield elliptical.student(cv, cv.affine, heavy_tails=False)
    if search.best.base == "student" and not search.unexplained:
        return
    for view in cv.views:
        yield elliptical.student(cv, view, heavy_tails=True)
    if search.unexplained:
        for knots in _knots(cv)[:1]:
            yield elliptical.student(cv, cv.warped, knots, heavy_tails=True)


def _shares_a_scale(gaussian: Candidate) -> bool:
    """Whether a Gaussian's squared distances spread more than a χ² does, as a Student's do."""
    fit, size = gaussian.fit(0), gaussian.view.numbers.shape[1]
    distance = -2 * (fit.log_prob - gaussian.view.log_det)
    excess = distance.var() / (2 * size) - 1
    limit = 2 * np.sqrt((2 + 12 / size) / len(distance))
    return bool(gaussian.cv.settings.agreed(excess > limit))


def _boxes(search: Search) -> Iterator[Candidate]:
    cv = search.cv
    for swap in boxes.flat_sides(cv) if cv.settings.base == "auto" else (False, True):
        yield boxes.smoothed_uniform(cv, swap=swap)


def _products(search: Search) -> Iterator[Candidate]:
    cv = search.cv
    widest = max(cv.x.values.shape[1], cv.y.values.shape[1])
    asked = cv.settings.base == "product"
    if widest == 1 and not asked:
        return
    found = blocks.independent_blocks(cv, cv.raw)
    if len(found) > 1 or asked:
        found = found if len(found) > 1 else blocks.matched_pairs(cv.raw)[0]
        yield search.split(cv.raw, found)
    if cv.has_labels or not 1 < widest <= blocks.MAX_UNMIXED_COLUMNS:
        return
    if search.unexplained and max(len(x) + len(y) for x, y in found) > 2:
        view = blocks.unmixed(cv)
        found, share = blocks.matched_pairs(view)
        if cv.settings.agreed(share > _PAIRED_SHARE):
            yield search.split(view, found)


def _mixtures(search: Search) -> Iterator[Candidate]:
    cv = search.cv
    if search.leaders and not cv.has_labels and cv.x.size + cv.y.size > _MIXTURE_COLUMNS:
        return
    for strata in mixtures.stratifications(cv):
        yield from mixtures.mixtures(cv, strata)


def _couplings(search: Search) -> Iterator[Candidate]:
    cv, closed = search.cv, search.best
    settings, size = cv.settings, cv.x.size + cv.y.size
    if not (settings.effort.trains and search.calls_for_training):
        return
    gaussian = search.best_of("tridiagonal")
    if gaussian and settings.agreed(
        np.mean(closed.scores(0) - gaussian.scores(0)) > _HOPELESS * size
    ):
        gaussian = None
    if gaussian:
        yield trained.refined(gaussian, ("rotation", "rotation"))
    if size * _ROWS_PER_COUPLED_COLUMN > cv.rows:
        if search.best is closed and closed in search.splits:
            yield search.train_blocks(closed)
        return
    if gaussian and search.unexplained:
        yield trained.refined(gaussian, ("spline", "spline"))
    traceable = len(search.splits.get(closed, ((), ()))[1]) <= _MAX_TRAINED_BLOCKS
    broad = getattr(closed.fit(0).parts.base, "parts", 1) <= _MAX_TRAINED_PARTS
    if search.best is closed and closed.base != "tridiagonal" and traceable and broad:
        yield trained.refined(closed, ("spline", "spline"))


def _summaries(search: Search) -> Iterator[Candidate]:
    cv = search.cv
    columns = sorted(side.values.shape[1] for side in (cv.x, cv.y))
    # The quick check is blind to a few curved columns among many, and weak on few rows.
    blind = columns[1] > 2 * columns[0] and (
        columns[1] > _FEW_COLUMNS or cv.rows < _MIN_TRAINING_ROWS
    )
    allowed = cv.settings.effort.trains and search.may_summarise
    if allowed and (blind or search.is_blunt or search.unexplained):
        yield from summaries.summarised(search.best, lambda inner: _closed_form(inner).best)


_GAUSSIAN = ("tridiagonal", "gaussian")
_COUPLINGS = Stage(_couplings, (*_GAUSSIAN, "student", "mixture", "product"), takes_labels=True)
STAGES = [
    Stage(_gaussians, _GAUSSIAN),
    Stage(_boxes, ("smoothed_uniform",)),
    Stage(_students, ("student",)),
    Stage(_spline_gaussians, _GAUSSIAN, on_small_samples=False),
    Stage(_products, ("product",), takes_labels=True, on_small_samples=False),
    Stage(_mixtures, ("mixture",), takes_labels=True),
    _COUPLINGS,
    Stage(_summaries, (), takes_labels=True, ungated=True),
]


def _stages(cv: CrossValidation) -> list[Stage]:
    base = cv.settings.base
    stages = [stage for stage in STAGES if base == "auto" or base in stage.bases]
    if cv.has_labels:
        if base not in ("auto", "mixture", "product"):
            raise InputError(
                f"base={base!r} is for continuous data, and some columns are discrete or constant. "
                'Use base="auto", or discrete=False (--continuous) to read them as numbers.'
            )
        # The plain mixture goes first: it is the one candidate that always applies.
        stages = sorted(
            (s for s in stages if s.takes_labels), key=lambda s: s.propose is not _mixtures
        )
    return stages


def _closed_form(cv: CrossValidation) -> Search:
    """A search of a part of the cv, which neither splits it further nor trains."""
    dear = _products, _couplings, _summaries
    return Search(cv, [stage for stage in _stages(cv) if stage.propose not in dear])


def search(cv: CrossValidation) -> Search:
    """Finds the best model that the options allow."""
    settings = cv.settings
    base = settings.base
    named = [flow if flow not in ("auto", "injective") else "linear" for flow in settings.flows]
    choices = named[0], named[1]
    if cv.x.image or cv.y.image or not isinstance(base, str):
        if base == "auto":
            base = "mixture" if cv.has_labels else "tridiagonal"
        if settings.flows == ("auto", "auto"):
            choices = "spline", "spline"
        start = "tridiagonal" if base == "gaussian" else base
        found = Search(cv, [Stage(lambda _: iter([trained.from_scratch(cv, start, choices)]), ())])
    else:
        found = Search(cv, _stages(cv))
        if choices != ("linear", "linear"):
            found.offer(trained.refined(found.best, choices), forced=True)
    if base == "gaussian":
        found.offer(elliptical.with_full_covariance(found.best), forced=True)
    return found
