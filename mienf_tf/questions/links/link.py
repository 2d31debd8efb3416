"""One link: its test and, if it may be a finding, its MI."""

from __future__ import annotations

import math
from typing import NamedTuple

from mienf_tf.clock import CUT_SHORT
from mienf_tf.data import Table
from mienf_tf.engine import Ask, Settings, Term, Test, information, test


class Link(NamedTuple):
    source: int
    target: int
    lag: int
    test: Test
    term: Term
    is_required: bool = False
    #: Were the rows a series, where their order suggests that they are.
    p_in_series: float = 0.0


def tested(table: Table, ask: Ask, settings: Settings) -> Test:
    """With too few rows that have all these columns, p is 1."""
    (found,) = test(table, [ask], settings.alone, permutations=0, lenient=True)
    return Test(1.0) if math.isnan(found.p_value) else found


def measured(table: Table, ask: Ask, found: Test, level: float, settings: Settings) -> Term:
    """A link whose p-value is above the `level` gets no MI."""
    if found.p_value > level:
        return Term.refused()
    sieves = settings.effort.name == "fast"
    if CUT_SHORT in found.warnings:
        settings, sieves = settings.but(tolerance=math.inf, depth=0), True
    (term,) = information(
        table, [ask], settings.alone.but(keeps="number", sieves=sieves), lenient=True
    )
    # A finding is not in doubt for having few events.
    doubts = [notice for notice in found.warnings if notice.code != "few_events"]
    return term.but(warnings=(*term.warnings, *doubts))


def untested(p_value: float, sign: float) -> Test:
    """From a partial correlation, for a link that there was no time to test."""
    return Test(float(p_value), sign=int(sign), warnings=(CUT_SHORT,))
