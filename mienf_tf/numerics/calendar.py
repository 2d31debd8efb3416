"""The calendar parts of dates, for arrays and tensors alike."""

from __future__ import annotations

from typing import Any

PARTS = ("weekday", "month", "day", "hour")


def parts_of(days: Any) -> list[Any]:
    """Of days since 1970, each counted from 0. Monday is the first weekday.

    Years that start in March end with their leap day, and repeat every 400 (Hinnant, 2013).
    """
    hours = (days * 24 + 1e-6) // 1  # a whole hour may have been rounded down
    whole = hours // 24
    of_era = (whole + 719_468) % 146_097
    year = (of_era - of_era // 1460 + of_era // 36_524 - of_era // 146_096) // 365
    of_year = of_era - (365 * year + year // 4 - year // 100)
    since_march = (5 * of_year + 2) // 153
    day = of_year - (153 * since_march + 2) // 5
    return [(whole + 3) % 7, (since_march + 2) % 12, day, hours % 24]
