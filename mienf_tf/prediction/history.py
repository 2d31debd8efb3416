"""Which past values a transfer entropy reads."""

from __future__ import annotations

from typing import NamedTuple

from mienf_tf.notices import Notice
from mienf_tf.prediction import conditional_independence
from mienf_tf.prediction.past import MOST_CHOSEN, Lagged, Past, Summary
from mienf_tf.prediction.predictor import Columns
from mienf_tf.prediction.stepwise import Chosen, Stepwise, without

# Values that tell nothing one by one, as in a parity, are tried together over so many steps.
_JOINT_STEPS = 3


class Embedding(NamedTuple):
    """The source's values, and those that are conditioned on."""

    source: Chosen
    known: Chosen
    #: How many of the source's values the search could have chosen, if it used that freedom.
    choices: int = 1


def windows(past: Past, history: int, lag: int) -> Embedding:
    def window(names: list[str], first: int) -> Chosen:
        steps = range(first, first + history)
        return tuple(
            past.at(s, step) for name in names for step in steps for s in past.series(name)
        )

    return Embedding(window(["source"], lag), window(_known(past), 1))


def _known(past: Past) -> list[str]:
    return [name for name in past.timeline.sides if name != "source"]


def searched(past: Past, history: int | None, lag: int | None) -> Embedding:
    """None for the `history` or the `lag` lets the search choose it."""
    first, sources = lag or 1, past.series("source")
    series = [each for name in _known(past) for each in past.series(name)]
    search = Stepwise(past.predictor, [past.at(each, 0, first) for each in past.series("target")])
    start, candidates = past.history(series)
    if history is None:
        # The target's own past comes first, so that the source cannot stand in for it.
        known = past.grown(search, start, candidates, series)
        known = search.pruned(known, candidates)
    else:
        known, candidates = windows(past, history, 1).known, {}
    nearest, lags = tuple(past.at(each, first) for each in sources), past.near(sources, first)
    both = candidates | lags
    fixed = known + nearest * bool(lag)
    chosen = past.grown(search, fixed, both, sources, first)
    chosen = search.pruned(chosen, {each: both[each] for each in without(chosen, *fixed)})
    joint = [
        v
        for v in both
        if isinstance(v, Lagged) and v.lag < _JOINT_STEPS + (first if v in lags else 1)
    ]
    chosen += search.together(chosen, sorted(joint, key=lambda v: v.lag)[: MOST_CHOSEN // 2])
    source = tuple(v for v in chosen if isinstance(v, Lagged) and v.series in sources) or nearest
    if history is not None:
        delay = _strongest(search, source, known).lag
        return windows(past, history, delay)._replace(choices=past.reach)
    choices = 1 if lag and set(source) == set(nearest) else past.reach * len(sources)
    strongest = _strongest(search, source, known := without(chosen, *source))
    return Embedding((strongest, *without(source, strongest)), known, choices)


def _strongest(search: Stepwise, source: Chosen, known: Columns) -> Lagged:
    found = next(iter(search.promises(known, source))) if len(source) > 1 else source[0]
    assert isinstance(found, Lagged)
    return found


def test(past: Past, embedding: Embedding, *, is_searched: bool) -> tuple[float, list[Notice]]:
    """The p-value of no flow, which allows for the choice of the source's lags."""
    targets = [past.at(each, 0) for each in past.series("target")]
    lags = [v for v in embedding.known if isinstance(v, Lagged)]
    given = list(embedding.known)
    if is_searched:
        # A past value that the source echoes can confound, however faint its effect on the target
        # (Belloni, Chernozhukov and Hansen, 2014).
        near = past.near(list(dict.fromkeys(v.series for v in lags)))
        given += Stepwise(past.predictor, embedding.source).significant(given, near)[:2]
    found = conditional_independence.test(
        past.predictor, embedding.source, targets, given, with_model=True
    )
    return min(found.p_value * embedding.choices, 1.0), [*found.warnings]


def remarks(embedding: Embedding) -> tuple[list[Notice], list[Notice]]:
    """The note that says what was chosen, and any warning."""

    def lags_of(chosen: Chosen) -> str:
        lags = sorted({v.lag for v in chosen if isinstance(v, Lagged)})
        return f"lag{'s' * (len(lags) > 1)} {', '.join(map(str, lags))}"

    summaries = [v for v in embedding.known if isinstance(v, Summary)]
    known = [lags_of(embedding.known)]
    known += [f"a season of {period:.4g} steps" for v in summaries for period in v.periods]
    known += [f"a mean of the last {v.steps} steps" for v in summaries if v.steps]
    source = lags_of(embedding.source)
    text = f"The search chose {source} of the source, given {' and '.join(known)}."
    # A running mean helps where each of many past steps tells too little to be chosen.
    is_long = any(v.steps for v in summaries)
    is_long |= len(embedding.known) >= MOST_CHOSEN
    doubt = Notice(
        "short_history",
        "The target's memory may be longer than the past that was read, and a source that shares "
        "a slow drift with it then reads as a flow. Take the drift out, or pass it as `given`.",
    )
    return [Notice("history", text)], [doubt] * is_long
