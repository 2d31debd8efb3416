"""Writing that leaves either the old file or the whole new one."""

from __future__ import annotations

import contextlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from mienf_tf.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@")


def require_writable(path: str | os.PathLike[str], *, marker: str | None = None) -> None:
    """Refuses a place that cannot take a file or, given its `marker` file, a kind of folder."""
    target = Path(path)
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {target}: the folder {target.parent} does not exist.")
    if marker is None:
        if target.is_dir():
            raise InputError(f"Cannot write {target}: it is a folder. Name a file.")
    elif target.is_file() or (
        target.exists() and any(target.iterdir()) and not (target / marker).exists()
    ):
        raise InputError(f"{target} holds something else already. Name a new folder.")


def require_picture(path: str | os.PathLike[str]) -> None:
    if Path(path).suffix.lower() not in (".png", ".svg", ".pdf", ".jpg", ".jpeg"):
        raise InputError(f"A plot's name must end in .png, .svg, .pdf or .jpg, unlike {path}.")
    require_writable(path)


@contextlib.contextmanager
def _scratch(target: Path) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(dir=target.parent, prefix=".partial-") as folder:
        yield Path(folder) / target.name


@contextlib.contextmanager
def replacing_file(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yields a scratch path, which takes the place of `path` if the block ends well."""
    require_writable(path)
    target = Path(path).resolve()
    if target.exists() and not target.is_file():  # a pipe or a device cannot be replaced
        yield target
        return
    with _scratch(target) as scratch:
        yield scratch
        with open(scratch, "rb+") as written:
            os.fsync(written.fileno())
        os.replace(scratch, target)


@contextlib.contextmanager
def replacing_folder(path: str | os.PathLike[str], *, marker: str) -> Iterator[Path]:
    """Likewise for a folder. It replaces only an empty folder, or one that holds `marker`."""
    target = Path(path).resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    require_writable(target, marker=marker)
    with _scratch(target) as scratch:
        yield scratch
        if target.exists():
            os.replace(target, scratch.with_name(f"{scratch.name}.old"))
        shutil.move(scratch, target)


def as_text(cell: object) -> object:
    """Puts an apostrophe before text that a spreadsheet would run as a formula."""
    risky = isinstance(cell, str) and (
        cell.lstrip().startswith(_FORMULA_STARTS) or cell.startswith(("\t", "\r"))
    )
    return f"'{cell}" if risky else cell


def csv_text(table: pd.DataFrame, *, index: bool) -> str:
    """A table as CSV, in which no name or cell can become a formula."""
    safe = table.map(as_text).rename(index=as_text, columns=as_text)
    return safe.to_csv(index=index, lineterminator="\n")


def write_text(path: str | os.PathLike[str], text: str) -> None:
    with replacing_file(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")
