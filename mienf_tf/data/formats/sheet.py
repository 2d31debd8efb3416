"""A file's columns, before they are read."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import pandas as pd

from mienf_tf.data import cells, containers, dates
from mienf_tf.data.names import unique_names
from mienf_tf.notices import Notice

SAMPLED_ROWS = 200


class Sheet:
    """A file's columns by name. Only those that are asked for get read and parsed."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = list(names)
        #: What was left out of the file. Taking columns may add to it.
        self.notes: list[Notice] = []
        #: The numbers of the blank lines that `take` has passed over.
        self.blanks: list[int] = []

    def take(self, names: Sequence[str], labels: Collection[str] = ()) -> pd.DataFrame:
        """The named columns as numbers or dates, or as labels if they are words or in `labels`."""
        raise NotImplementedError

    def first_rows(self) -> pd.DataFrame:
        """Enough rows, as they stand, to tell what each column holds."""
        raise NotImplementedError

    def date_columns(self) -> list[str]:
        return [
            str(n) for n, column in self.first_rows().items() if dates.as_days(column) is not None
        ]


class FrameSheet(Sheet):
    """Columns that are in memory already."""

    def __init__(self, frame: pd.DataFrame) -> None:
        super().__init__(unique_names(frame.columns))
        self._frame = frame.set_axis(self.names, axis=1)

    def first_rows(self) -> pd.DataFrame:
        return self._frame.head(SAMPLED_ROWS)

    def take(self, names: Sequence[str], labels: Collection[str] = ()) -> pd.DataFrame:
        def parsed(column: pd.Series) -> pd.Series:
            if pd.api.types.infer_dtype(column) != "string" or containers.holds_sequences(column):
                return column
            return (
                cells.as_labels(column)
                if column.name in labels
                else cells.parse(column, self.notes)
            )

        return pd.concat([parsed(self._frame[name]) for name in names], axis=1)
