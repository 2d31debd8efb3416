"""A CSV of results that a run can be resumed from."""

from __future__ import annotations

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from mienf_tf.data import writing

Row = dict[str, Any]


class Ledger:
    """Rewritten whole after each row, so a killed run leaves every finished row and no half one."""

    def __init__(self, path: str | Path, *, writes: bool = True) -> None:
        self.path, self._writes = Path(path), writes
        self._rows: list[Row] = []
        if self.path.exists() and self.path.stat().st_size:
            stored = pd.read_csv(self.path, dtype=str, keep_default_na=False)
            self._rows = stored.to_dict("records")
        self._asked: list[Row] = []

    def record(self, key: Row, measure: Callable[[], Row]) -> Row:
        """The stored row with this key, or else a new one that is measured now."""
        text = {name: str(writing.as_text(value)) for name, value in key.items()}
        row = next((row for row in self._rows if text.items() <= row.items()), None)
        if row is None:
            measured = {k: f"{v:.6g}" if isinstance(v, float) else v for k, v in measure().items()}
            row = text | {name: "" if v is None else str(v) for name, v in measured.items()}
            self._rows.append(row)
            if self._writes:
                self.path.parent.mkdir(parents=True, exist_ok=True)
                writing.write_text(self.path, writing.csv_text(_typed(self._rows), index=False))
                print(" ".join(row.values()), file=sys.stderr, flush=True)
        self._asked.append(row)
        return row

    def table(self) -> pd.DataFrame:
        """The rows that this run asked for, with numbers as numbers."""
        return _typed(self._asked, floats=True)


def _typed(rows: list[Row], *, floats: bool = False) -> pd.DataFrame:
    """Numbers as numbers, so that a minus sign is not taken for a formula. Keys keep their form."""

    def cell(text: str) -> Any:
        try:
            number = float(text)
        except ValueError:
            return text
        return number if floats or number < 0 else text

    table = pd.DataFrame(rows, dtype=object).fillna("").map(cell)
    if not floats:
        return table
    numeric = [
        name for name in table if not table[name].map(lambda v: isinstance(v, str) and v).any()
    ]
    numeric = [name for name in numeric if name != "warnings"]
    return table.assign(**{name: pd.to_numeric(table[name], errors="coerce") for name in numeric})
