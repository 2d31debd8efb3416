"""A Parquet file, of which only the wanted columns are read."""

from __future__ import annotations

import json
from collections.abc import Collection, Sequence
from typing import IO

import pandas as pd

from mienf_tf.data import containers
from mienf_tf.data.formats.sheet import SAMPLED_ROWS, FrameSheet, Sheet
from mienf_tf.data.names import unique_names
from mienf_tf.errors import damage_named


class ParquetSheet(Sheet):
    """An index that pandas stored comes first if it has a name, and is left out if it has none."""

    def __init__(self, file: IO[bytes], name: str) -> None:
        from pyarrow import parquet

        self._file, self._name = parquet.ParquetFile(file), name
        schema = self._file.schema_arrow
        indexes = json.loads((schema.metadata or {}).get(b"pandas", "{}")).get("index_columns", [])
        ranges = [
            stored_index
            for stored_index in indexes
            if isinstance(stored_index, dict) and stored_index["name"] not in (None, *schema.names)
        ]
        # A slice of a table, or a file written in chunks, keeps the range of other rows.
        spans = {
            index["name"]: range(index["start"], index["stop"], index["step"]) for index in ranges
        }
        self._ranges = {
            n: span for n, span in spans.items() if len(span) == self._file.metadata.num_rows
        }
        stored = [field for field in schema.names if not field.startswith("__index_level_")]
        fields = [*self._ranges, *sorted(stored, key=lambda field: field not in indexes)]
        super().__init__(unique_names(fields))
        self._fields = dict(zip(self.names, fields, strict=True))

    def first_rows(self) -> pd.DataFrame:
        titles = {field: title for title, field in self._fields.items()}
        with damage_named(self._name):
            batch = next(self._file.iter_batches(SAMPLED_ROWS), None)
            rows = pd.DataFrame() if batch is None else containers.from_arrow_table(batch)
        return rows[[field for field in rows if field in titles]].rename(columns=titles)

    def take(self, names: Sequence[str], labels: Collection[str] = ()) -> pd.DataFrame:
        fields = [self._fields[name] for name in names]
        with damage_named(self._name):
            frame = containers.from_arrow_table(
                self._file.read([f for f in fields if f not in self._ranges])
            )
            columns = {
                n: self._ranges.get(f) or frame[f] for n, f in zip(names, fields, strict=True)
            }
            table = FrameSheet(pd.DataFrame(columns))
            table.notes = self.notes
            return table.take(names, labels)
