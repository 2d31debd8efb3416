"""Many estimates under one set of options. Bad input is refused before any is made."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mienf_tf import options
from mienf_tf.data import containers
from mienf_tf.data.kinds import IdentifierError
from mienf_tf.data.sample import Sample, TooFewRowsError, prepare
from mienf_tf.data.side import Overrule, verdicts
from mienf_tf.data.table import select, unique_names
from mienf_tf.errors import InputError
from mienf_tf.notices import listed

FIELDS = ["mi", "low", "high", "warnings"]
Row = tuple[float, float, float, str]


@dataclasses.dataclass(frozen=True, eq=False)
class Column:
    """Any container of rows, and the user's verdict on whether it is discrete."""

    rows: Any
    verdict: bool | None = None


class Columns:
    """A table's columns, read as `estimate_mi` would read them."""

    def __init__(self, table: Any, discrete: str | Overrule) -> None:
        rows = containers.read("table", table)
        self._frame, self._index = rows.as_frame(), rows.index
        self.names = self._frame.columns
        automatic = isinstance(discrete, str) and discrete == "auto"
        self._verdicts = verdicts(
            "the table", unique_names(self.names), None if automatic else discrete
        )

    def __getitem__(self, place: int) -> Column:
        rows = containers.Rows(self._frame.iloc[:, [place]], self._index)
        return Column(rows, self._verdicts.get(place))

    def place_of(self, target: Any) -> int | None:
        """The position of the column that `target` names, or None if it holds values."""
        is_key = isinstance(target, tuple) and len(target) != len(self._frame)
        if not (is_key or isinstance(target, str | int | np.integer)):
            return None
        names = unique_names(self.names)
        chosen = select(names, [str(target)])
        if len(chosen) > 1:
            raise InputError(f"The target must be one column, and {target!r} names {len(chosen)}.")
        return names.index(chosen[0])


@dataclasses.dataclass(frozen=True)
class Batch:
    effort: str
    missing: str
    order: str
    groups: Any
    seed: int
    verbose: bool | str
    #: Runs once the input has passed its checks, before TensorFlow computes anything.
    before_fitting: Callable[[], object] = lambda: None

    def _sample(self, pair: tuple[Column, Column]) -> Sample | InputError:
        """An error that concerns this pair alone is returned, and any other is raised."""
        x, y = pair
        shared = {"missing": self.missing, "order": self.order, "groups": self.groups}
        try:
            return prepare(
                x.rows, y.rows, discrete={"x": x.verdict, "y": y.verdict}, seed=self.seed, **shared
            )
        except (IdentifierError, TooFewRowsError) as error:
            return error

    def run(self, pairs: Sequence[tuple[Column, Column]], titles: Sequence[str]) -> list[Row]:
        options.require_choice("effort", self.effort, options.EFFORTS)
        options.require_seed(self.seed)
        # The first pairs touch every column, so a fault in any is found before the slow part.
        touching = pairs[: len({column for pair in pairs for column in pair})]
        errors = [found for found in map(self._sample, touching) if isinstance(found, InputError)]
        if len(errors) == len(pairs):
            raise errors[0]

        self.before_fitting()
        from mienf_tf.pipeline import estimate_sample
        from mienf_tf.settings import checked

        settings = checked("auto", "auto", self.effort, self.seed, None, lambda text: None)
        rows: list[Row] = []
        doubted: dict[str, list[str]] = {}
        with options.Progress(self.verbose) as progress:
            for pair, title in zip(pairs, titles, strict=True):
                progress(f"{len(rows) + 1} of {len(pairs)}: {title}")
                if isinstance(sample := self._sample(pair), InputError):
                    codes = [
                        "identifier" if isinstance(sample, IdentifierError) else "too_few_rows"
                    ]
                    rows.append((np.nan, np.nan, np.nan, codes[0]))
                else:
                    result = estimate_sample(sample, settings, brief=True)
                    codes = [warning.code for warning in result.warnings]
                    rows.append((result.mi, *result.interval, " ".join(codes)))
                for code in codes if pair[0] is not pair[1] else ():
                    doubted.setdefault(code, []).append(title)
        for code, found in doubted.items():
            text = f"Doubtful estimates ({code}): {listed(found)}. Estimate them alone to see why."
            warnings.warn(text, stacklevel=5)
        return rows
