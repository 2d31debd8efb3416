"""Every family. A new one is one file and one entry. The queue decides which run, and when."""

from __future__ import annotations

from functools import partial

from mienf_tf.engine.families import (
    best_pair,
    cells,
    chain_rule,
    contrast,
    couplings,
    discriminants,
    gaussian,
    glow,
    kernel_codes,
    many_pairs,
    mixture,
    named,
    predictor,
    product,
    residuals,
    smoothed_table,
    smoothed_uniform,
    student,
    unmixed,
)
from mienf_tf.engine.search.candidate import Family

#: In rising order of cost. They answer only where a question sets a tolerance.
CLOSED_FORMS: list[Family] = [
    chain_rule.of_itself,
    smoothed_table.closed_form,
    chain_rule.by_cells,
    residuals.closed_form,
    chain_rule.by_learners,
]
#: What is fitted to a prediction and its target, and to the first codes of wide sides.
PLAIN: list[Family] = [gaussian.offers, mixture.offers]
_OF_BLOCKS: list[Family] = [
    *PLAIN,
    student.offers,
    gaussian.spline_offers,
    smoothed_uniform.offers,
    smoothed_table.offers,
    cells.offers,
]
# A kernel has already undone the smooth bends that couplings would find, at many times the cost.
_OF_CODES: list[Family] = [
    *_OF_BLOCKS,
    unmixed.offers,
    partial(product.offers, inner=_OF_BLOCKS),
    named.offers,
]
_KERNEL_CODES = partial(kernel_codes.offers, pilots=PLAIN, inner=_OF_CODES)
FAMILIES: list[Family] = [
    many_pairs.offers,
    discriminants.offers,
    *_OF_CODES,
    partial(predictor.offers, joint=PLAIN),
    _KERNEL_CODES,
    partial(glow.offers, inner=[*_OF_CODES, _KERNEL_CODES]),
    couplings.rotation_offers,
    contrast.offers,
    partial(best_pair.offers, inner=_OF_BLOCKS),
]
