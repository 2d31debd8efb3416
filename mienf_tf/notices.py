"""Sentences that a result carries."""

from __future__ import annotations

from collections.abc import Sequence


class Notice(str):
    """A plain sentence with a stable `code` for programs to match on."""

    code: str

    def __new__(cls, code: str, message: str) -> Notice:
        notice = super().__new__(cls, message)
        notice.code = code
        return notice

    def __reduce__(self) -> tuple[type[Notice], tuple[str, str]]:
        return Notice, (self.code, str(self))

    def to_dict(self) -> dict[str, str]:
        return {"code": self.code, "message": str(self)}


def listed(names: Sequence[object], most: int = 6) -> str:
    """Names in quotes, cut short when they are many."""
    shown = ", ".join(repr(str(name)) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"
