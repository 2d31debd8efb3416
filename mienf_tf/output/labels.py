"""Users' values as text, and the order in which people expect their labels."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

_SCALES = (
    "none|very low|low|medium|mid|middle|moderate|high|very high",
    "xs|s|m|l|xl|xxl",
    "tiny|small|medium|large|big|huge",
    "very poor|very bad|poor|bad|fair|average|good|very good|excellent",
    "never|rarely|seldom|sometimes|often|usually|frequently|always",
    "strongly disagree|disagree|neutral|agree|strongly agree",
    "none|mild|moderate|severe",
    "monday|tuesday|wednesday|thursday|friday|saturday|sunday",
    "mon|tue|wed|thu|fri|sat|sun",
    "january|february|march|april|may|june|july|august|september|october|november|december",
    "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec",
)
_NUMBER = re.compile(r"(?:(?<!\w)-)?\d+(?:\.\d+)?")


def ranks_of(labels: Sequence[str]) -> list[float] | None:
    """Each label's place on a known scale, or its first number. None if they have no order."""
    folded = [re.sub(r"[\s_-]+", " ", label.casefold()).strip() for label in labels]
    for scale in (each.split("|") for each in _SCALES):
        if set(folded) <= set(scale):
            return [float(scale.index(label)) for label in folded]
    found = [_NUMBER.search(label.replace(",", "")) for label in labels]
    places = [float(m[0]) - 1e-9 * (m.string[0] == "<") for m in found if m]
    return places if len(set(places)) == len(labels) else None


def printable(name: object) -> str:
    """A control character would break an SVG, so it is spelt out."""
    text = " ".join(str(name).split())
    return re.sub(
        r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", lambda c: ascii(c[0])[1:-1], text
    )


def text_of(value: Any) -> str:
    """Exactly, for a value that names a class."""
    if pd.isna(value):
        return "missing"
    if isinstance(value, pd.Timestamp):
        return f"{value:%Y-%m-%d}" if value == value.normalize() else f"{value:%Y-%m-%d %H:%M}"
    return f"{value:.7g}" if isinstance(value, float) else printable(value)


def rounded(value: float, spread: float) -> str:
    """To about a twentieth of the `spread` of such values, so that it is no single row's."""
    if not math.isfinite(value):
        return "–"
    digits = -math.floor(math.log10((spread or abs(value) or 1.0) / 5))
    if digits > 8 or abs(value) >= 1e12:
        return f"{value:.3g}"
    return f"{round(value, digits) + 0.0:,.{max(digits, 0)}f}"


def percent(share: float) -> str:
    if math.isnan(share):
        return "–"
    return f"{share:.1%}" if 0.0005 < min(share, 1 - share) < 0.0095 else f"{share:.0%}"
