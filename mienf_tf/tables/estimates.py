"""Several whole estimates on the same rows and folds, as terms that can be added and subtracted."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mienf_tf import options
from mienf_tf.data.rows import Groups
from mienf_tf.data.sample import Discrete, Sample, read_sides, require_aligned
from mienf_tf.estimation.pipeline import estimate_sample
from mienf_tf.inference.combinations import Ranged, combined
from mienf_tf.inference.interval import Term
from mienf_tf.notices import Notice
from mienf_tf.tables import jobs
from mienf_tf.tables.batch import Batch
from mienf_tf.tables.sources import Source, joined

#: The columns of x, of y and maybe of `given`.
Question = Sequence[Sequence[Source]]


class Answer(NamedTuple):
    term: Term
    warnings: list[Notice]


def as_columns(data: Mapping[str, Any], discrete: Discrete) -> dict[str, Source]:
    """Each named side, checked to have the same rows as the others."""
    sides = read_sides(data, discrete)
    require_aligned(sides)
    return {name: Source(data[name], side.discrete) for name, side in sides.items()}


class Estimates:
    def __init__(self, columns: Sequence[Source], batch: Batch) -> None:
        self._batch = batch.on_complete_rows(columns)
        self._rows = len(columns[0].matrix)
        #: The independent groups among the input's rows, once a sample has been read.
        self.groups = Groups(np.arange(self._rows))

    def sample(self, question: Question) -> Sample:
        sample = self._batch.prepared([*map(joined, question)], self._batch.groups)
        if sample.source is not None:
            self.groups = sample.draws.of_rows(np.maximum(sample.source, 0))
        return sample

    def _answer(self, question: Question) -> Answer:
        result = estimate_sample(self.sample(question), self._batch.settings(), brief=True)
        assert result.pmi is not None
        if math.isinf(result.mi):
            return Answer(Term(math.inf, math.inf, math.inf, result.pmi), result.warnings)
        low, high = result.interval
        below = result.mi - low if low else max(result.mi, min(2 * result.stderr, high - result.mi))
        return Answer(Term(result.mi, below, high - result.mi, result.pmi), result.warnings)

    def run(self, questions: Sequence[Question]) -> list[Answer]:
        """Bad input is refused before any estimate is made."""
        for question in questions:
            self.sample(question)
        with options.Progress(self._batch.verbose) as progress:
            todo, n_jobs = range(len(questions)), self._batch.n_jobs
            return jobs.run(
                lambda k: self._answer(questions[k]), todo, n_jobs, progress, "estimates"
            )

    def combined(self, answers: Sequence[Answer], factors: Sequence[float]) -> Ranged:
        return combined([answer.term for answer in answers], factors, self.groups)
