"""Every family, from cheap to dear. A new family is one file and one row."""

from __future__ import annotations

from functools import partial

from mienf_tf.families import (
    cells,
    contrast,
    couplings,
    gaussian,
    glow,
    kernel_codes,
    mixture,
    moderated,
    named,
    over_rows,
    predictor,
    product,
    smoothed_table,
    smoothed_uniform,
    straightened,
    student,
    unmixed,
)
from mienf_tf.selection.folds import FEW_DRAWS, CrossValidation
from mienf_tf.selection.search import Family


def _few_rows(cv: CrossValidation) -> bool:
    return cv.draws < FEW_DRAWS


def _always(cv: CrossValidation) -> bool:
    return True


_GAUSSIAN = Family("gaussian", gaussian.propose, gaussian.reads)
_MIXTURE = Family("mixture", mixture.propose, mixture.reads, _few_rows)
# A mixture can blur sharp edges and still pass the test of fit.
_CELLS = Family("cells", cells.propose, cells.reads, _always)
_TABLE = Family("smoothed_table", smoothed_table.propose, smoothed_table.reads, _few_rows)
_COUPLINGS = Family("couplings", couplings.propose, couplings.reads, trains=True, refines=True)
_BLOCKS = [
    _GAUSSIAN,
    Family("student", student.propose, student.reads, _few_rows),
    Family("splines", gaussian.propose_splines, gaussian.reads),
    Family("smoothed_uniform", smoothed_uniform.propose, smoothed_uniform.reads, _few_rows),
    _TABLE,
    _MIXTURE,
    _CELLS,
]
_JOINT = [
    *_BLOCKS[:-3],
    Family("unmixed", unmixed.propose, unmixed.reads),
    Family(
        "product", partial(product.propose, inner=_BLOCKS, refinement=_COUPLINGS), product.reads
    ),
    _TABLE,
    _MIXTURE,
    _CELLS,
    Family("straightened", straightened.propose, straightened.reads),
    Family("rotations", couplings.propose_rotations, couplings.reads_early, trains=True),
    Family("glow", glow.propose, glow.reads),
    Family("from_scratch", named.propose_from_scratch, named.has_no_start, _always),
    _COUPLINGS,
    Family("named", named.propose, named.reads, _always, refines=True),
]
# A kernel has already undone the smooth bends that couplings would find, at many times the cost.
_OF_CODES = [family for family in _JOINT if not family.trains]
_PREDICTOR = partial(predictor.propose, plain=[_GAUSSIAN], rich=[_GAUSSIAN, _TABLE, _MIXTURE])
FAMILIES = [
    *_JOINT,
    Family(
        "kernel_codes",
        partial(kernel_codes.propose, pilots=[_GAUSSIAN, _MIXTURE], inner=_OF_CODES),
        kernel_codes.reads,
    ),
    Family("predictor", _PREDICTOR, predictor.reads, predictor.is_unseen),
    Family("contrast", contrast.propose, contrast.reads, trains=True),
    Family("moderated", moderated.propose, moderated.reads, moderated.is_unseen, trains=True),
    Family("over_rows", over_rows.propose, over_rows.reads, refines=True),
]
