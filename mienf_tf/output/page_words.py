"""Warnings as a page says them: once each, in plain words, and with no value from any row."""

from __future__ import annotations

from collections.abc import Iterable

_FEW_ROWS = (
    "The rows are few for so fine a pattern, so the figures are rough. Go by their ranges, or "
    "collect more rows."
)
_TOO_LOW = "A pattern may have been missed, so the figures may be too low. Try --effort=normal."
_REPEATS = (
    "Rows or values repeat, and it matters whether they are the same cases again. If several rows "
    "are about one customer or patient, name that column in --groups."
)
_ORDER = (
    "Neighbouring rows are alike, so a trend or chance could pass for a finding. Pass "
    "--order=series for a time series, or --order=independent if the rows are only sorted."
)
_TOO_HIGH = "The model fits poorly, so the figures may be too high. Go by their ranges."
_WORDS = {
    **dict.fromkeys(
        ("overfitted", "coarse_fit", "still_learning", "sparse_table", "too_few_rows"), _FEW_ROWS
    ),
    **dict.fromkeys(("unexplained_dependence", "information_discarded", "cut_short"), _TOO_LOW),
    **dict.fromkeys(("failed_fit", "not_converged", "diverged", "at_least"), _TOO_LOW),
    **dict.fromkeys(("repeated_rows", "repeated_values", "uneven_repeats"), _REPEATS),
    **dict.fromkeys(("serial_dependence", "sorted_rows"), _ORDER),
    **dict.fromkeys(("marginal_misfit", "thin_data", "poor_regressions"), _TOO_HIGH),
    "few_events": "Some values are too rare for a link to show, so one could have been missed. "
    "Collect more rows.",
    "unbounded": "The relation is exact. If a column is computed from the target, leave it out "
    "with --columns.",
    "identifier": "What only names or numbers the rows was left out. To count it, name it in "
    "--discrete or --continuous.",
    "leaking_identifier": "An identifier tells about the target, so the rows are sorted, come in "
    "batches, or give the answer away. Do not train a model on it.",
    "similar_labels": "Some labels differ only in case or punctuation, and were kept apart. If "
    "they mean the same, spell them alike.",
    "spelled_numbers": "One number is written in two ways, such as with and without a leading "
    "zero. Write it alike, or name the column in --discrete.",
}
# The lead of the page says these.
_IN_THE_LEAD = ("only_before", "only_after", "ignored")


def of(warnings: Iterable[str]) -> dict[str, list[str]]:
    """Each sentence, with the columns that it is about."""
    found: dict[str, list[str]] = {}
    for warning in warnings:
        code, columns = getattr(warning, "code", ""), getattr(warning, "columns", ())
        if code not in _IN_THE_LEAD:
            text = _WORDS.get(code) or warning.removeprefix(f"Doubtful estimates ({code}): ")
            known = found.setdefault(str(text), [])
            known += [name for name in columns if code in _WORDS and name not in known]
    return found
