"""Any file as bytes that can be read twice, without holding them in memory."""

from __future__ import annotations

import gzip
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from mienf_tf.data import limits
from mienf_tf.data.formats.delimited import too_long
from mienf_tf.errors import InputError

_GZIP, _PIECE = b"\x1f\x8b", 2**22
# A character takes at most four bytes.
_LONGEST = 4 * limits.MAX_LINE


def _pieces(stream: IO[bytes] | gzip.GzipFile, name: str) -> Iterator[bytes]:
    """Text that goes on and on without a line end is refused before more of it is read."""
    since_line_end, is_text = 0, True
    while piece := stream.read(_PIECE):
        is_text = is_text and b"\x00" not in piece
        since_line_end = 0 if b"\n" in piece or b"\r" in piece else since_line_end + len(piece)
        if is_text and since_line_end > _LONGEST:
            raise too_long(name)
        yield piece


def opened(path: str, name: str) -> IO[bytes]:
    """The file itself, or a temporary copy of what a pipe gives or a gzip holds."""
    file: IO[bytes] = sys.stdin.buffer if path == "-" else open(path, "rb")  # noqa: SIM115
    if path == "-" or not Path(path).is_file():
        stream, file = file, tempfile.TemporaryFile()  # noqa: SIM115
        file.writelines(_pieces(stream, name))
    file.seek(0)
    if file.read(len(_GZIP)) == _GZIP:
        file.seek(0)
        with file as packed, gzip.open(packed) as unpacked:
            file = tempfile.TemporaryFile()  # noqa: SIM115
            for piece in _pieces(unpacked, name):
                file.write(piece)
                _require_modest(name, packed.tell(), file.tell())
    file.seek(0)
    return file


def members(file: IO[bytes], name: str) -> list[str]:
    """The names in a zip archive. Its reader never unpacks more than the sizes that it states."""
    found = zipfile.ZipFile(file).infolist()
    _require_modest(name, file.seek(0, 2), sum(member.file_size for member in found))
    file.seek(0)
    return [member.filename for member in found]


def _require_modest(name: str, packed: int, unpacked: int) -> None:
    if unpacked > limits.MAX_PACKING * packed + limits.UNPACKED_ALLOWANCE:
        raise InputError(
            f"{name} unpacks to over {limits.MAX_PACKING} times its size, which is the limit. "
            "If you trust it, unpack it first."
        )
