"""Opens a data file by what it holds, whatever its name. No file's code is ever run."""

from __future__ import annotations

import dataclasses
import gzip
import io
import sys
import zipfile
import zlib
from pathlib import Path

import numpy as np
import pandas as pd

from mienf_tf.data import delimited
from mienf_tf.data.table import Table, from_lines, select, unique_names
from mienf_tf.errors import InputError
from mienf_tf.notices import listed

_NPY, _ZIP, _GZIP, _PARQUET, _XLS = b"\x93NUMPY", b"PK", b"\x1f\x8b", b"PAR1", b"\xd0\xcf\x11\xe0"
_PICKLE = (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05")

Contents = Table | np.ndarray | dict[str, np.ndarray]


@dataclasses.dataclass(frozen=True)
class Format:
    """What the user has said about a file. Whatever is None is detected."""

    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    sheet: str | None = None


def read(path: str, form: Format | None = None) -> Contents:
    """A table, a memory-mapped array, or an archive's arrays by name. "-" is standard input."""
    name = "standard input" if path == "-" else path
    try:
        if path != "-" and Path(path).is_file():
            with open(path, "rb") as file:
                if file.read(len(_NPY)) == _NPY:
                    return np.load(path, mmap_mode="r", allow_pickle=False)
        raw = sys.stdin.buffer.read() if path == "-" else Path(path).read_bytes()
        return _parse(
            gzip.decompress(raw) if raw.startswith(_GZIP) else raw, name, form or Format()
        )
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"There is no file {path}.") from None
    except (OSError, EOFError, ValueError, KeyError, zlib.error, zipfile.BadZipFile) as error:
        if "pickle" in str(error) or "Python objects" in str(error):
            raise _pickled(name) from None
        reason = getattr(error, "strerror", None) or " ".join(str(error).split())
        raise InputError(f"Cannot read {name}: {reason}") from None


def _pickled(name: str) -> InputError:
    return InputError(
        f"{name} holds pickled objects, which could run code when loaded. "
        "Save plain numbers or strings, or a CSV."
    )


def _parse(raw: bytes, name: str, form: Format) -> Contents:
    if raw.startswith(_NPY):
        return np.load(io.BytesIO(raw), allow_pickle=False)
    if raw.startswith(_PICKLE):
        raise _pickled(name)
    if raw.startswith(_XLS):
        raise InputError(f"{name} is in Excel's old .xls format. Save it as .xlsx or CSV.")
    if raw.startswith(_PARQUET) and b"\x00" in raw[:200]:
        frame = pd.read_parquet(io.BytesIO(raw))
        frame = frame.reset_index(drop=frame.index.names == [None])
        return Table(frame.set_axis(unique_names(frame.columns), axis=1))
    if raw.startswith(_ZIP + b"\x03\x04"):
        members = zipfile.ZipFile(io.BytesIO(raw)).namelist()
        if "xl/workbook.xml" in members:
            return _workbook(raw, name, form)
        if not all(member.endswith(".npy") for member in members):
            raise InputError(f"{name} is a zip archive of {listed(members)}. Unpack it first.")
        return dict(np.load(io.BytesIO(raw), allow_pickle=False))
    lines, separator = delimited.split(
        delimited.decode(raw, name, form.encoding), name, form.separator
    )
    # Semicolons come from places with decimal commas, so there a point proves nothing.
    default = "." if separator == "," or not _may_have_decimal_commas(lines, separator) else None
    return from_lines(lines, name, header=form.header, decimal=form.decimal, default=default)


def _may_have_decimal_commas(lines: delimited.Lines, separator: str) -> bool:
    return separator == ";" or any("," in cell for _, row in lines[1:200] for cell in row)


def _workbook(raw: bytes, name: str, form: Format) -> Table:
    sheets = pd.read_excel(
        io.BytesIO(raw), sheet_name=None, header=None, dtype=object, na_filter=False
    )
    filled = [title for title, sheet in sheets.items() if sheet.size]
    if form.sheet is not None:
        filled = select(list(sheets), [form.sheet], "sheet")
    if len(filled) > 1:
        raise InputError(f"{name} has the sheets {listed(filled)}. Choose one with --sheet.")
    rows = sheets[filled[0]].map(str).to_numpy().tolist() if filled else []
    lines = [(number, row) for number, row in enumerate(rows, 1) if any(map(str.strip, row))]
    return from_lines(lines, name, header=form.header, decimal=form.decimal, default=".")


def as_table(contents: Contents, name: str) -> Table:
    """A table as it is, a matrix with its positions as names, or an archive of vectors."""
    if isinstance(contents, Table):
        return contents
    if isinstance(contents, dict):
        lengths = {values.shape for values in contents.values() if values.ndim}
        if len(lengths) != 1 or len(lengths.pop()) != 1:
            raise InputError(f"{name} is no table: its arrays are not vectors of one length.")
        return Table(pd.DataFrame({key: v for key, v in contents.items() if v.ndim}))
    if contents.ndim not in (1, 2):
        raise InputError(f"{name} has shape {contents.shape}, and a table has two axes.")
    frame = pd.DataFrame(contents, copy=False)
    return Table(frame.set_axis(unique_names(frame.columns), axis=1))
