"""Training state on disk. Other steps are quick and repeatable, so a resumed run redoes them."""

from __future__ import annotations

import copy
import hashlib
import json
import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from mienf_tf.data import writing
from mienf_tf.errors import InputError

FORMAT_VERSION = 1
_MANIFEST = "mienf_checkpoint.json"


def digest(arrays: Iterable[np.ndarray]) -> str:
    """A fingerprint of arrays' shapes and values."""
    total = hashlib.sha256()
    for array in arrays:
        total.update(repr(array.shape).encode())
        total.update(np.ascontiguousarray(array, np.float64).tobytes())
    return total.hexdigest()


class Checkpoints:
    """A folder that belongs to one run, with one plain array for each training in it."""

    def __init__(self, folder: str | os.PathLike[str], data: str, options: str) -> None:
        self._folder, self._prefix = Path(folder), ""
        manifest = self._folder / _MANIFEST
        expected = {"format_version": FORMAT_VERSION, "data": data, "options": options}
        if self._folder.is_file():
            raise InputError(f"checkpoint_dir must be a folder, and {folder} is a file.")
        if manifest.exists():
            try:
                found = dict(json.loads(manifest.read_text(encoding="utf-8")))
            except (ValueError, TypeError):
                raise InputError(f"{manifest} is damaged. Name a new checkpoint folder.") from None
            if other := [key for key, value in expected.items() if found.get(key) != value]:
                raise InputError(
                    f"The checkpoint in {folder} was made with other {' and '.join(other)}. "
                    "Repeat that run exactly, or name a new checkpoint folder."
                )
        else:
            self._folder.mkdir(parents=True, exist_ok=True)
            writing.write_text(manifest, json.dumps(expected))

    def under(self, prefix: str) -> Checkpoints:
        """The same folder, for a second search whose trainings have the first's names."""
        other = copy.copy(self)
        other._prefix = prefix
        return other

    def _path(self, key: str) -> Path:
        return (
            self._folder / f"{hashlib.sha256((self._prefix + key).encode()).hexdigest()[:24]}.npy"
        )

    def load(self, key: str, size: int) -> np.ndarray | None:
        """The stored state, or None if there is none that fits: training then starts again."""
        try:
            state = np.load(self._path(key), allow_pickle=False)
        except (FileNotFoundError, ValueError, EOFError):
            return None
        return state if state.shape == (size,) else None

    def save(self, key: str, state: np.ndarray) -> None:
        with writing.replacing_file(self._path(key)) as scratch:
            np.save(scratch, state)
