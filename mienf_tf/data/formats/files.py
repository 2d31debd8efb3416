"""Opens a data file by what it holds, whatever its name. No file's code is ever run."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping
from typing import IO

import numpy as np
import pandas as pd

from mienf_tf.data import containers, limits
from mienf_tf.data.formats import decoding, delimited, long_text, source
from mienf_tf.data.formats.header import top_of
from mienf_tf.data.formats.parquet import ParquetSheet
from mienf_tf.data.formats.sheet import FrameSheet, Sheet
from mienf_tf.data.formats.text_table import TextSheet
from mienf_tf.errors import InputError, damage_named
from mienf_tf.notices import listed

_NPY, _ZIP, _PARQUET, _XLS = b"\x93NUMPY", b"PK\x03\x04", b"PAR1", b"\xd0\xcf\x11\xe0"
_PICKLE = (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05")
# The head of a wide table has at least so many lines.
_FEWEST_LINES = 12

Contents = Sheet | np.ndarray | dict[str, np.ndarray]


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
    with damage_named(name):
        try:
            return _parse(source.opened(path, name), path, name, form or Format())
        except FileNotFoundError:
            raise InputError(f"There is no file {path}.") from None
        except ValueError as error:
            if not isinstance(error, InputError) and (
                "pickle" in str(error) or "Python objects" in str(error)
            ):
                raise _pickled(name) from None
            raise


def _pickled(name: str) -> InputError:
    return InputError(
        f"{name} holds pickled objects, which could run code when loaded. "
        "Save plain numbers or strings, or a CSV."
    )


def _parse(file: IO[bytes], path: str, name: str, form: Format) -> Contents:
    start = file.read(200)
    file.seek(0)
    if start.startswith(_NPY):
        if file.name == path:
            return np.load(path, mmap_mode="r", allow_pickle=False)
        return np.load(file, allow_pickle=False)
    if start.startswith(_PICKLE):
        raise _pickled(name)
    if start.startswith(_XLS):
        raise InputError(f"{name} is in Excel's old .xls format. Save it as .xlsx or CSV.")
    if start.startswith(_PARQUET) and b"\x00" in start:
        return ParquetSheet(file, name)
    if not start.startswith(_ZIP):
        return _text(file, name, form)
    members = source.members(file, name)
    if "xl/workbook.xml" in members:
        from mienf_tf.data.formats import workbook  # openpyxl is slow to import

        return workbook.table_of(file, name, form.sheet, form.header, form.decimal)
    if not all(member.endswith(".npy") for member in members):
        raise InputError(f"{name} is a zip archive of {listed(members)}. Unpack it first.")
    arrays = dict(np.load(file, allow_pickle=False))
    if not all(isinstance(array, np.ndarray) for array in arrays.values()):
        raise InputError(f"{name} is damaged: not all of its members are arrays.")
    return arrays


def _text(file: IO[bytes], name: str, form: Format) -> Sheet:
    """Its form is found from its head. A short file is all head."""
    # Under a guess, a byte that does not fit is spelt out, and so its label stays distinct.
    encoding = form.encoding or decoding.encoding_of(file)
    errors = "strict" if form.encoding else "backslashreplace"
    opened = functools.partial(decoding.Text, file, name, encoding, errors)
    with opened() as text:
        head = text.characters(delimited.BLOCK, limits.MAX_LINE)
        for _ in range(_FEWEST_LINES - head.count("\n")):
            head += text.characters(0, limits.MAX_LINE) if len(head) < limits.MAX_LINE else ""
        if len(head) - head.rfind("\n", 0, -1) > limits.MAX_LINE:
            raise delimited.too_long(name)
        is_whole = not text.characters(1)
    head, separator = delimited.separator_of(delimited.unfenced(head), name, form.separator)
    lines = list(delimited.split(head, name, separator))
    if not is_whole:
        del lines[-1:]  # it may be cut off within a quoted cell
    elif lines and lines[-1][1] and not head.rstrip().endswith('"'):
        delimited.require_closed(lines[-1][1][-1], name)
    # Semicolons come from places with decimal commas, so there a point proves nothing.
    has_commas = separator != "," and any("," in cell for _, row in lines[1:200] for cell in row)
    top = top_of(lines, name, form.header)
    # Every row may end in a separator that the header lacks.
    extra = min((len(row) for _, row in top.body), default=0) - len(top.titles)
    titles = [*top.titles, *[None] * extra]
    again = functools.partial(opened, functools.partial(delimited.unpadded, separator=separator))
    rest = functools.partial(long_text.rest_of, again, name, separator, titles, len(lines))
    return TextSheet(
        top,
        name,
        decimal=form.decimal,
        default=None if separator == ";" or has_commas else ".",
        rest=None if is_whole else rest,
    )


def as_table(contents: Contents, name: str) -> Sheet:
    """A table as it is, a matrix with its positions as names, or arrays of one length."""
    if isinstance(contents, Sheet):
        return contents
    if isinstance(contents, dict):
        arrays = {key: values for key, values in contents.items() if values.ndim}
        if len(set(map(len, arrays.values()))) != 1:
            raise InputError(f"{name} is no table: its arrays are not of one length.")
        return FrameSheet(containers.frame_of(arrays))
    if contents.ndim not in (1, 2):
        raise InputError(f"{name} has shape {contents.shape}, and a table has two axes.")
    return FrameSheet(pd.DataFrame(containers.read(name, contents).values, copy=False))


def paired(taken: Mapping[Sheet, pd.DataFrame]) -> dict[Sheet, pd.DataFrame]:
    """The rows of several files, by position. A blank line is a row of gaps, unless the files would
    then differ in length. One that all the files have is no row.
    """
    lines = {sheet: frame.index.union(sheet.blanks) for sheet, frame in taken.items()}
    filled = np.unique(np.concatenate([lines[s].get_indexer(f.index) for s, f in taken.items()]))
    if any(len(each) <= filled.max(initial=0) for each in lines.values()):
        return {sheet: frame.reset_index(drop=True) for sheet, frame in taken.items()}
    return {s: f.reindex(lines[s][filled]).reset_index(drop=True) for s, f in taken.items()}
