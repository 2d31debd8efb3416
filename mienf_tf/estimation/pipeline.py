"""One estimate: preprocess, search, check and report."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

from mienf_tf.checks import grouping
from mienf_tf.checks.unbounded import UNBOUNDED, is_unbounded
from mienf_tf.data.rows import Groups
from mienf_tf.data.sample import Sample
from mienf_tf.errors import InputError
from mienf_tf.estimation.report import report
from mienf_tf.families import named, table
from mienf_tf.options import EFFORTS
from mienf_tf.results.result import Result, changed
from mienf_tf.search.candidate import Family
from mienf_tf.search.preprocessor import Preprocessor
from mienf_tf.search.queue import Search
from mienf_tf.settings import Settings


def estimate_sample(sample: Sample, settings: Settings, *, brief: bool = False) -> Result:
    """A `brief` result has no model and no plot."""
    if not settings.has_workers:
        return _estimate(sample, settings, brief)
    from mienf_tf.estimation import sharing

    return sharing.on_all_workers(settings.strategy, lambda: _estimate(sample, settings, brief))


def searched(
    preprocessor: Preprocessor,
    settings: Settings,
    groups: Groups | None = None,
    families: Sequence[Family] = (),
) -> Search:
    """By default with the sample's own groups, among all families."""
    cv = preprocessor.dealt(groups or preprocessor.sample.groups, settings)
    named.require_suitable_base(cv)
    search = Search(cv, families or table.FAMILIES)
    if search.run().leader is None:
        raise InputError("No model could be fitted: the columns are degenerate in these rows.")
    return search


def _estimate(sample: Sample, settings: Settings, brief: bool) -> Result:
    preprocessor = Preprocessor(sample, settings)
    if is_unbounded(preprocessor, settings.clock):
        # No model is right, so a quick one will do for the lower end.
        search = searched(preprocessor, dataclasses.replace(settings, effort=EFFORTS["fast"]))
        result = report(preprocessor, search, sample.groups, brief=brief)
        return changed(
            result,
            mi=math.inf,
            stderr=math.inf,
            interval=(result.interval[0], math.inf),
            warnings=[UNBOUNDED, *sample.warnings],
        )
    suspicion, search = sample.suspicion, searched(preprocessor, settings)
    result = report(preprocessor, search, sample.draws, brief=brief)
    if suspicion is None:
        return result
    # The winner's family is fitted again with the suspected groups held out whole, and the plain
    # ones stand by for the case that it had only learnt those groups by heart.
    families = list(dict.fromkeys([search.family_of(search.best), *table.PLAIN]))
    settings = dataclasses.replace(
        settings, checkpoints=settings.checkpoints and settings.checkpoints.under("grouped")
    )
    grouped = searched(preprocessor, settings, suspicion.groups, families)
    other = report(preprocessor, grouped, suspicion.groups, brief=True)
    return grouping.reconciled(result, other, suspicion)
