"""The error that every refusal raises."""

import contextlib
from collections.abc import Iterator


class InputError(ValueError):
    """Data, a file or an option that cannot be used. The message names the cause."""


class TooFewRowsError(InputError):
    """Too few usable rows, or groups of them, are left."""


class IdentifierError(InputError):
    """A side holds nothing but identifiers."""


class WorkerError(RuntimeError):
    """A process of `n_jobs` was killed."""


@contextlib.contextmanager
def damage_named(name: str) -> Iterator[None]:
    """Parsers of other people's formats raise errors of any class when the bytes are damaged."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        reason = getattr(error, "strerror", None) or " ".join(str(error).split())[:200]
        raise InputError(f"Cannot read {name}: {reason or type(error).__name__}") from None
