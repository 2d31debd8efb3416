"""Any file as bytes that can be read twice, without holding them in memory."""

from __future__ import annotations

import gzip
import shutil
import sys
import tempfile
import zipfile
from pathlib import Path
from typing import IO

from mienf_tf.data import limits
from mienf_tf.errors import InputError

_GZIP, _PIECE = b"\x1f\x8b", 2**22


def opened(path: str, name: str) -> IO[bytes]:
    """The file itself, or a temporary copy of what a pipe gives or a gzip holds."""
    file: IO[bytes] = sys.stdin.buffer if path == "-" else open(path, "rb")  # noqa: SIM115
    if path == "-" or not Path(path).is_file():
        stream, file = file, tempfile.TemporaryFile()  # noqa: SIM115
        shutil.copyfileobj(stream, file)
    file.seek(0)
    if file.read(len(_GZIP)) == _GZIP:
        file.seek(0)
        with file as packed, gzip.open(packed) as unpacked:
            file = tempfile.TemporaryFile()  # noqa: SIM115
            while piece := unpacked.read(_PIECE):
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
