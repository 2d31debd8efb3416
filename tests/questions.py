"""Every question about a table, in one list, so that no law can leave one out.

Each takes a frame with the columns x, z and y, and any options. It returns what it finds of the
dependence of y on x. z is a bystander. `groups` and `weights` name columns of the frame.
"""

from typing import NamedTuple

import numpy as np

import mienf_tf


class Found(NamedTuple):
    """An estimate, a p-value, or both. What a question does not give is NaN."""

    mi: float = np.nan
    low: float = np.nan
    high: float = np.nan
    p_value: float = np.nan

    @property
    def is_finding(self):
        return self.p_value <= 0.05 if np.isnan(self.low) else self.low > 0


def _of_result(result):
    return Found(float(result), *result.interval)


def _of_row(row, prefix=None):
    names = ("mi", "low", "high") if prefix is None else (prefix, f"{prefix}_low", f"{prefix}_high")
    return Found(*(row[name] for name in names))


def _side(table, options, *names):
    """These columns, and those that the options name."""
    return table[[*names, *(options[role] for role in ("groups", "weights") if role in options)]]


def _inputs(table):
    return table.drop(columns="y")


def estimate_mi(table, **options):
    return _of_result(mienf_tf.estimate_mi(_inputs(table), table.y, effort="fast", **options))


def estimate_given(table, **options):
    found = mienf_tf.estimate_mi(_inputs(table), table.y, given="z", effort="fast", **options)
    return _of_result(found)


def independence_test(table, **options):
    return Found(p_value=mienf_tf.independence_test(_inputs(table), table.y, **options).p_value)


def rank_features(table, **options):
    row = mienf_tf.rank_features(table, "y", test=True, **options).loc["x"]
    return _of_row(row)._replace(p_value=row.p_value)


def rank_given(table, **options):
    return _of_row(mienf_tf.rank_features(table, "y", given="z", **options).loc["x"])


def feature_scores(table, **options):
    return Found(mienf_tf.feature_scores(_inputs(table), table.y, **options)[0])


def pairwise_mi(table, **options):
    found = mienf_tf.pairwise_mi(table, **options)
    x, y = found.columns.get_indexer(["x", "y"])
    return Found(found.x["y"], found.attrs["low"][x][y], found.attrs["high"][x][y])


def explain(table, **options):
    return _of_row(mienf_tf.explain(table, "y", **options).attrs)


def explain_unique(table, **options):
    return _of_row(mienf_tf.explain(table, "y", **options).loc["x"], "unique")


def selector(table, *, groups=None, weights=None, **options):
    fitted = mienf_tf.MISelector(**options).fit(
        _inputs(table), table.y, groups=groups, weights=weights
    )
    return _of_row(fitted.steps_.iloc[-1]) if len(fitted.steps_) else Found(0.0, 0.0, np.inf)


def compare(table, **options):
    found = mienf_tf.compare({"all": _inputs(table)}, table.y, effort="fast", **options)
    return _of_row(found.loc["all"])


def decompose(table, **options):
    found = mienf_tf.decompose(_side(table, options, "x"), table.z, table.y, **_fast(options))
    return _of_row(found.loc["unique_a"])


def entropy(table, **options):
    """I(x; y) = H(y) − H(y | x), with the reach of the second."""
    alone = mienf_tf.entropy(_side(table, options, "y"), **_fast(options))
    left = mienf_tf.entropy(_side(table, options, "y", "x"), given="x", **_fast(options))
    return Found(*(alone.value - each for each in (left.value, *left.interval[::-1])))


def total_correlation(table, **options):
    return _of_result(mienf_tf.total_correlation(table, **_fast(options)))


def o_information(table, **options):
    """Beside a bystander it is 0, so this gives its reach around the pair's MI."""
    found = mienf_tf.o_information(_side(table, options, "x", "z", "y"), **_fast(options))
    pair = total_correlation(_side(table, options, "x", "y"), **options).mi
    return Found(pair + found.value, *(max(pair + end, 0.0) for end in found.interval))


def information_profile(table, **options):
    found = mienf_tf.information_profile(_side(table, options, "x"), table.y, **_fast(options))
    return _of_row(found.attrs)


def infer_network(table, **options):
    links = mienf_tf.infer_network(table, **options).set_index(["source", "target"])
    # A link that is marked as resting on the rows' order is no finding.
    if ("x", "y") not in links.index or "serial_dependence" in links.warnings["x", "y"]:
        return Found(0.0, 0.0, np.inf)
    return _of_row(links.loc["x", "y"])


def drift(table, **options):
    """Between the rows where y is low and those where it is high."""
    before, after = (_inputs(table[rows]) for rows in (table.y <= 0, table.y > 0))
    row = mienf_tf.drift(before, after, **options).loc["x"]
    return _of_row(row)._replace(p_value=row.p_value)


def lagged_mi(table, **options):
    return _of_row(
        mienf_tf.lagged_mi(_side(table, options, "x"), table.y, lags=0, **options).loc[0]
    )


def transfer_entropy(table, **options):
    """x is moved a step earlier, so that its past is what y depends on."""
    source = _side(table, options, "x").assign(x=np.roll(table.x, -1))
    return _of_result(mienf_tf.transfer_entropy(source, table.y, history=1, **_fast(options)))


def _fast(options):
    return {"effort": "fast"} | options


#: They read rows as steps in time, which have no weights and cannot be repeated.
OF_SERIES = [lagged_mi, transfer_entropy]
OF_ROWS = [
    estimate_mi,
    estimate_given,
    independence_test,
    rank_features,
    rank_given,
    feature_scores,
    pairwise_mi,
    explain,
    explain_unique,
    selector,
    compare,
    decompose,
    entropy,
    total_correlation,
    o_information,
    information_profile,
    infer_network,
    drift,
]
QUESTIONS = [*OF_ROWS, *OF_SERIES]
