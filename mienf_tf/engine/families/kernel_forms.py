"""The features that kernel CCA may read a pair of sides by, and the choice among them."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mienf_tf.engine.preprocessing.design import Design
from mienf_tf.engine.search.folds import CrossValidation
from mienf_tf.numerics import kernel, kernel_cca
from mienf_tf.numerics.kernel_cca import Pairs, Space
from mienf_tf.numerics.manifold import MAX_CODE, Manifold
from mienf_tf.options import Stream
from mienf_tf.scorers.maps import Chain, Map
from mienf_tf.scorers.pictures import EdgeMoments

#: A basis keeps at least so many principal components, from which a code can restore its side.
FEWEST_COMPONENTS = 4 * MAX_CODE
# A form must add this much held-out MI, in nats, to replace a simpler one.
_WORTHWHILE = 0.01
# More channels than a colour image has are no picture of an object.
_MAX_CHANNELS = 4


class Kernel(NamedTuple):
    #: How many principal components it sees for each intrinsic dimension.
    components: int
    #: As a multiple of the data's own spread.
    width: float


_USUAL, _NARROW, _WIDE = Kernel(3, 1.0), Kernel(2, 0.5), Kernel(3, 2.5)


class Reading(NamedTuple):
    """A side's `values` behind a fixed map, and their principal components."""

    front: Map
    values: np.ndarray
    shape: Manifold


@dataclasses.dataclass(frozen=True)
class Form:
    """So many principal `components` of each side's reading, and perhaps a kernel's bumps."""

    readings: tuple[Reading, ...]
    #: How many canonical pairs count, when forms and ridges are compared.
    wanted: int
    components: tuple[int | None, ...] = (None, None)
    kernel: Kernel | None = None

    @property
    def name(self) -> str:
        """What a candidate's name says of it."""
        has_edges = any(isinstance(each.front, EdgeMoments) for each in self.readings)
        return " of edges" if has_edges else ""

    def fit(self, cv: CrossValidation, training: np.ndarray, centres: int) -> Pairs:
        cv.settings.clock.tick(f"Fitting encoders: {'kernel' if self.kernel else 'linear'}")
        rng, spaces = cv.rng(Stream.KERNEL_FORMS), []
        for (_, values, shape), count in zip(self.readings, self.components, strict=True):
            basis = kernel.Basis.linear(shape.loc, shape.axes[:, :count] / np.sqrt(shape.total))
            if self.kernel:
                view, metric = _view(shape, self.kernel, centres)
                basis = basis.with_bumps(values[training], view, metric, rng)
            spaces.append(Space(basis, values, training))
        draws = np.sum(~training) / cv.design_effect
        return kernel_cca.best_pairs(spaces[0], spaces[1], training, draws, self.wanted)


def best(cv: CrossValidation, training: np.ndarray, centres: int) -> tuple[Form, Pairs]:
    """The form whose pairs have the most Gaussian MI outside the `training` rows."""
    plain = tuple(map(_plain, cv.sides))
    sizes = [
        round(shape.dimension * 1.15) if side.is_wide and shape.dimension else len(shape.variances)
        for side, (_, _, shape) in zip(cv.sides, plain, strict=True)
    ]
    wanted = int(np.clip(min(sizes), 1, MAX_CODE))
    found = _best_kernel(Form(plain, wanted), cv, training, centres)
    for readings in _by_edges(cv, plain):
        other = _best_kernel(Form(readings, wanted), cv, training, centres)
        if other[1].worth(wanted) > found[1].worth(wanted) + _WORTHWHILE:
            found = other
    return found


def _best_kernel(
    linear: Form, cv: CrossValidation, training: np.ndarray, centres: int
) -> tuple[Form, Pairs]:
    form, pairs = linear, linear.fit(cv, training, centres)
    # A kernel is added to the components that the linear fit's ridge shrank by less than half.
    used = tuple(max(int(np.sum(shrink > 0.5)), FEWEST_COMPONENTS) for shrink in pairs.shrinks)

    def improves(choice: Kernel) -> bool:
        nonlocal form, pairs
        curved = dataclasses.replace(linear, components=used, kernel=choice)
        found = curved.fit(cv, training, centres)
        if is_better := found.worth(form.wanted) > pairs.worth(form.wanted) + _WORTHWHILE:
            form, pairs = curved, found
        return is_better

    # Where the usual kernel adds nothing, a narrow one adds only noise.
    if not (improves(_USUAL) and improves(_NARROW)) and len(pairs.pair_mi):
        improves(_WIDE)
    return form, pairs


def _plain(side: Design) -> Reading:
    if side.is_wide:
        return Reading(Chain(), side.numbers, side.manifold)
    values = side.one_hot()
    return Reading(Chain(), values, Manifold(values, pixels=False))


def _by_edges(cv: CrossValidation, plain: tuple[Reading, ...]) -> Iterator[tuple[Reading, ...]]:
    """The sides with each image read by its edges' moments, if there is an image.

    Pixels change abruptly as an object moves or grows, and its edges' centroids move with it.
    """
    found = [_edges(side) for side in cv.sides]
    if any(found):
        yield tuple(edges or usual for edges, usual in zip(found, plain, strict=True))


def _edges(side: Design) -> Reading | None:
    coding = side.coding
    if not (coding and coding.picture) or coding.picture[-1] > _MAX_CHANNELS:
        return None
    places, constant = coding.numbers, coding.constant_pixels
    # Beyond the frame lies the background, which is taken to be the median colour.
    probed = EdgeMoments(constant, places).images(side.numbers[:: 1 + len(side.values) // 200])
    moments = EdgeMoments(constant - np.median(probed, axis=(0, 1, 2)), places)
    values = moments.encode(side.numbers)
    return Reading(moments, values, Manifold(values, pixels=True))


def _view(shape: Manifold, choice: Kernel, centres: int) -> tuple[np.ndarray, np.ndarray]:
    """The linear map that a kernel sees a side through, and each centre's metric there."""
    dimension = shape.dimension or min(len(shape.variances), 8)
    seen = min(round(choice.components * dimension), len(shape.variances))
    # Half-way to white: small components tell rows apart, but they are also the rough ones.
    view = shape.axes[:, :seen] / shape.variances[:seen] ** 0.25
    scale = 1 / (np.sum(shape.variances[:seen] ** 0.5) * choice.width**2)
    return view, np.full((min(centres, 40 * seen**2), seen), scale)
