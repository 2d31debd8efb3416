"""One estimate: preprocess, select, check and report."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Iterator

import tensorflow as tf

from mienf_tf import sharing
from mienf_tf.checks import grouping
from mienf_tf.checks.unbounded import UNBOUNDED, is_unbounded
from mienf_tf.data.sample import Sample
from mienf_tf.families import named
from mienf_tf.families.table import FAMILIES
from mienf_tf.options import EFFORTS
from mienf_tf.preprocessing.preprocessor import Preprocessor
from mienf_tf.report import report
from mienf_tf.result import Result
from mienf_tf.selection import folds
from mienf_tf.selection.search import Search, select
from mienf_tf.settings import Settings
from mienf_tf.training import workers
from mienf_tf.training.precision import without_tf32


def estimate_sample(sample: Sample, settings: Settings, *, brief: bool = False) -> Result:
    """A `brief` result has no model and no plot."""
    with without_tf32(), _unfiltered_tracebacks():
        if not workers.has_workers(settings.strategy):
            return _estimate(sample, settings, brief)
        answer = workers.led_by_chief(
            settings.strategy, lambda: sharing.packed(_estimate(sample, settings, brief))
        )
        return sharing.unpacked(answer)


@contextlib.contextmanager
def _unfiltered_tracebacks() -> Iterator[None]:
    """TensorFlow's filter wraps every op, which costs a tenth of the time of a small search."""
    was_on = tf.debugging.is_traceback_filtering_enabled()
    tf.debugging.disable_traceback_filtering()
    try:
        yield
    finally:
        if was_on:
            tf.debugging.enable_traceback_filtering()


def searched(preprocessor: Preprocessor, settings: Settings) -> Search:
    readings = folds.dealt(preprocessor, preprocessor.sample.groups, settings)
    named.require_suitable_base(readings[0])
    return select(readings, FAMILIES)


def _estimate(sample: Sample, settings: Settings, brief: bool) -> Result:
    preprocessor = Preprocessor(sample, settings)
    if is_unbounded(preprocessor):  # no model is right, so a quick one will do for the lower end
        search = searched(preprocessor, dataclasses.replace(settings, effort=EFFORTS["fast"]))
        result = report(preprocessor, search, sample.groups, brief=brief)
        return dataclasses.replace(
            result,
            mi=math.inf,
            stderr=math.inf,
            interval=(result.interval[0], math.inf),
            warnings=[UNBOUNDED, *sample.warnings],
        )
    suspicion = sample.suspicion
    draws = suspicion.groups if suspicion and suspicion.groups.serial else sample.groups
    result = report(preprocessor, searched(preprocessor, settings), draws, brief=brief)
    if suspicion is None:
        return result
    grouped = dataclasses.replace(sample, groups=suspicion.groups, suspicion=None)
    settings = dataclasses.replace(
        settings, checkpoints=settings.checkpoints and settings.checkpoints.under("grouped")
    )
    return grouping.reconciled(result, _estimate(grouped, settings, brief=True), suspicion)
