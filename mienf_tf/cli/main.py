"""The entry point: runs a command, and turns every expected failure into one line."""

from __future__ import annotations

import errno
import gc
import importlib
import logging
import os
import sys
import warnings
from types import ModuleType

import mienf_tf
from mienf_tf import options
from mienf_tf.cli import arguments, devices
from mienf_tf.cli.wording import with_flags
from mienf_tf.errors import InputError, WorkerError

_MODULES = {
    "estimate": "estimate",
    "rank": "tables",
    "pairwise": "tables",
    "select": "tables",
    "explain": "tables",
    "compare": "comparison",
    "network": "tables",
    "transfer": "series",
    "lags": "series",
    "profile": "pages",
    "drift": "pages",
    "report": "pages",
    "score": "score",
    "demo": "demo",
}


def _imported(module: str) -> ModuleType:
    """Imports make no garbage, and looking for some takes a fifth of a small estimate's time."""
    gc.disable()
    try:
        return importlib.import_module(module)
    finally:
        gc.freeze()
        gc.enable()


def _run(words: list[str]) -> None:
    if words == ["--version"]:
        print(mienf_tf.__version__)
    elif (
        not words
        or words[0] == "help"
        or {"--help", "-h", "--helpfull", "--helpshort"} & set(words)
    ):
        print(arguments.help_text(next((w for w in words[:2] if w in arguments.COMMANDS), None)))
    else:
        flags, files = arguments.parse(words[0], words[1:])
        getattr(_imported(f"mienf_tf.cli.{_MODULES[words[0]]}"), words[0])(flags, files)
    sys.stdout.flush()


def _quieten() -> None:
    # TensorFlow's start-up noise stops only with both.
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "0")
    os.environ["KERAS_BACKEND"] = "tensorflow"
    logging.disable(logging.WARNING)
    warnings.formatwarning = lambda message, *_, **__: (
        f"mienf: warning: {with_flags(str(message))}\n"
    )
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")


def _fail(message: object, status: int) -> None:
    print(f"mienf: {' '.join(with_flags(str(message)).split())}", file=sys.stderr)
    raise SystemExit(status)


def main() -> None:
    _quieten()
    options.BEFORE_TRAINING.add(devices.set_up)
    if sys.stdout is None:
        _fail("Cannot write the output: standard output is closed.", 1)
    try:
        _run(sys.argv[1:])
        gc.freeze()  # or Python would search all objects for garbage as it exits
    except InputError as error:
        _fail(error, 2)
    except WorkerError as error:
        _fail(error, 1)
    except KeyboardInterrupt:
        _fail("Interrupted. With --checkpoint_dir, the same command resumes.", 130)
    except MemoryError:
        _fail("Out of memory. Save large data as .npy files, which are read piece by piece.", 1)
    except OSError as error:
        try:
            sys.stdout.flush()
        except OSError:  # Python would try the lost output again as it exits
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if error.errno == errno.EPIPE:
            raise SystemExit(141) from None
        reason = os.strerror(error.errno) if error.errno else error
        _fail(f"Cannot write {error.filename or 'the output'}: {reason}.", 1)
