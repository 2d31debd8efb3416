"""A file's bytes as text, with line ends of one kind."""

from __future__ import annotations

import io
import re
import threading
from collections.abc import Callable
from typing import IO

import chardet

from mienf_tf.errors import InputError

_PIECE = 2**20
_NUMBERS = re.compile(rb"[-\d.]{2,}")
# One or two accents fit any code page, and then the commonest is the best guess.
_LEAST_CONFIDENCE, _COMMONEST = 0.02, "cp1252"


def encoding_of(file: IO[bytes]) -> str:
    """chardet's guess from the first piece that is not ASCII, whose numbers tell nothing."""
    pieces = iter(lambda: file.read(_PIECE) + file.readline(_PIECE), b"")
    words = _NUMBERS.sub(b"", next((p for p in pieces if not p.isascii() or b"\0" in p), b""))
    found = chardet.detect(
        words, encoding_era=chardet.EncodingEra.MODERN_WEB, prefer_superset=True, max_bytes=_PIECE
    )
    return (found["encoding"] or "utf-8") if found["confidence"] > _LEAST_CONFIDENCE else _COMMONEST


class Text(io.RawIOBase):
    """From its start, and as UTF-8 for pyarrow. Closing it leaves the file open.

    What pyarrow reads goes through `tidy`, a run of whole lines at a time.
    """

    def __init__(
        self,
        file: IO[bytes],
        name: str,
        encoding: str,
        errors: str,
        tidy: Callable[[str], str] = str,
    ) -> None:
        self._tidy = tidy
        # pyarrow reads ahead on a thread of its own, which must be done when the next pass starts.
        self._name, self._lock, self._left = name, threading.Lock(), b""
        self._stream: io.TextIOWrapper | None = None
        file.seek(0)
        try:
            self._stream = io.TextIOWrapper(file, encoding, errors, newline=None)
        except LookupError:
            raise InputError(f"There is no encoding called {encoding!r}.") from None

    def characters(self, count: int, line: int = 0) -> str:
        """So many, and then up to `line` more, to the end of a line."""
        with self._lock:
            if (stream := self._stream) is None:
                return ""
            try:
                text = stream.read(count) + stream.readline(line)
            except UnicodeError:
                raise InputError(
                    f"{self._name} is not {stream.encoding} text. Set --encoding."
                ) from None
        if "\x00" in (text := text.rstrip("\x00\x1a").replace("\ufeff", "")):
            raise InputError(
                f"{self._name} is not text. Expected CSV, TSV, .xlsx, Parquet, .npy or .npz."
            )
        return text

    def read(self, size: int = _PIECE) -> bytes:
        found = self._left
        while len(found) < size and (text := self.characters(size - len(found), _PIECE)):
            found += self._tidy(text).encode()
        self._left = found[size:]
        return found[:size]

    def readable(self) -> bool:
        return True

    def close(self) -> None:
        with self._lock:
            if self._stream is not None and not self._stream.closed:
                self._stream.detach()
            self._stream = None
        super().close()
