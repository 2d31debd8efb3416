"""The picture of an information profile, and of a target along a column."""

from __future__ import annotations

import os
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mienf_tf.output import labels
from mienf_tf.output.figures import BLUE, GREY, ORANGE, new_figure, plain, saved

#: Of classes, from the axis up. The rest of a stack is grey.
COLOURS = (BLUE, ORANGE, "#1b9e77", "#7570b3", "#e7298a", "#e6ab02", "#66a61e")
_MOST_CLASSES, _RARE = 30, 0.005
# An axis is drawn in if half of its points lie within this share of its length.
_CROWDED = 0.1


def profile(
    table: pd.DataFrame,
    path: str | os.PathLike[str] | None = None,
    *,
    size: tuple[float, float] = (8, 5.5),
) -> Figure:
    """`information_profile`'s table, under the distribution of y along x."""
    spread, (x_name, y_name) = table.attrs.get("y", {}), plain(table.attrs.get("names", "xy"))
    is_ordered, count = table.x.dtype.kind in "fM", len(table)
    if not is_ordered:
        table = table.nlargest(_MOST_CLASSES, "share").sort_values("mi", kind="stable")
        if ranks := labels.ranks_of([*map(str, table.x.dropna())]):
            known = table[table.x.notna()].iloc[np.argsort(ranks, kind="stable")]
            table = pd.concat([known, table[table.x.isna()]])
    present = table[table.x.notna()] if is_ordered else table
    figure, has_gap = new_figure(*size), len(present) < len(table)
    panels = figure.subplots(
        2,
        1 + has_gap,
        sharex="col",
        sharey="row",
        squeeze=False,
        width_ratios=[12, 1][: 1 + has_gap],
    )
    _draw(panels[:, 0], present, spread, is_line=is_ordered and len(present) > 3)
    if has_gap:
        _draw(panels[:, 1], table[table.x.isna()], spread, is_line=False)
    above, below = panels[:, 0]
    hidden = f" (the {len(table)} of {count} classes that tell most)" if len(table) < count else ""
    below.set(xlabel=x_name + hidden, ylabel="nats, and 95% band")
    # The band of a few rows would flatten all the others.
    ends = table.high.where(
        np.isfinite(table.high) & (table.weight > _RARE), table.mi * (table.share > _RARE * 10)
    )
    below.set_ylim(0, max(1.05 * ends.max(), 0.05))
    above.set_ylabel(y_name if len(y_name) < 24 else "the target")
    if np.isfinite(mean := table.attrs.get("mi", np.nan)):
        below.axhline(mean, color=GREY, linestyle="--", linewidth=1, label="mean: the MI")
    for axes in (above, below):
        if axes.get_legend_handles_labels()[0]:
            corner = panels[int(axes is below), -1]
            shown = (each[::-1] for each in axes.get_legend_handles_labels())
            corner.legend(
                *shown, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small", frameon=False
            )
    return saved(figure, path)


def _draw(panels: np.ndarray, rows: pd.DataFrame, spread: dict, *, is_line: bool) -> None:
    above, below = panels
    places = rows.x.to_numpy() if is_line else np.arange(len(rows))
    low, mi, high = (rows[name].to_numpy() for name in ("low", "mi", "high"))
    high = np.where(np.isfinite(high), high, mi)
    if is_line:
        below.fill_between(places, low, high, color=BLUE, alpha=0.2, linewidth=0)
        below.plot(places, mi, color=BLUE)
        _scale(below, places)
    else:
        below.errorbar(places, mi, [mi - low, high - mi], fmt="o", color=BLUE)
        names = plain(map(labels.text_of, rows.x), 20)
        names = [
            f"{n} (rare)" if w <= _RARE else n for n, w in zip(names, rows.weight, strict=True)
        ]
        is_long = sum(map(len, names)) > 5 * below.figure.bbox.width / below.figure.dpi
        below.set_xticks(places, names, **({"rotation": 45, "ha": "right"} if is_long else {}))
        below.set_xlim(-0.6, len(rows) - 0.4)
    _draw_target(above, places, spread, rows.index.to_numpy(), is_line=is_line)


def stacking_order(spread: dict[str, Any]) -> list[int]:
    """The classes from the axis up. Of two only the rarer is drawn, so a rise reads as one."""
    names, means = [*map(labels.text_of, spread["classes"])], np.mean(spread["shares"], axis=0)
    if len(names) == 2 and means.sum() > 0.999:
        return [int(means[1] < 0.55)]
    return np.argsort(labels.ranks_of(names) or means, kind="stable").tolist()


def _draw_target(
    axes: Axes, places: np.ndarray, spread: dict[str, Any], rows: np.ndarray, *, is_line: bool
) -> None:
    def band(low: Any, high: Any, **style: Any) -> None:
        if is_line:
            axes.fill_between(places, _steadied(low), _steadied(high), linewidth=0, **style)
        else:
            axes.bar(places, high - low, 0.7, bottom=low, linewidth=0, **style)

    if "shares" in spread:
        order, shares = stacking_order(spread), np.array(spread["shares"])[rows].T
        names, top = plain(map(labels.text_of, spread["classes"]), 24), np.zeros(len(places))
        for place, colour in zip(order, COLOURS, strict=False):
            # Matplotlib leaves a label that starts with an underscore out of the legend.
            label = f"\u200b{names[place]}" if names[place][:1] == "_" else names[place]
            band(top, top := top + shares[place], color=colour, label=label)
        if shares.sum(axis=0).min() < 0.999:
            band(top, np.ones(len(top)), color="#dddddd", label="other classes")
        highest = np.array(spread["shares"])[:, order].max(initial=0) if len(order) == 1 else 1.0
        axes.set_ylim(0, min(1.1 * highest + 0.01, 1))
        axes.yaxis.set_major_formatter(ticker.PercentFormatter(1, decimals=int(highest < 0.1)))
    elif "quantiles" in spread:
        ends = np.array(spread["quantiles"])[rows].T
        for k, label in enumerate(("90% of rows", "50%")):
            band(ends[k], ends[-1 - k], color=BLUE, alpha=0.2 + 0.15 * k, label=label)
        median = _steadied(ends[2]) if is_line else ends[2]
        axes.plot(places, median, "-" if is_line else "o", color=BLUE, label="median")
        axes.use_sticky_edges = False


def _steadied(values: np.ndarray) -> np.ndarray:
    """By a binomial filter, where there are points enough. No point is then a single row's."""
    if len(values) < 8:
        return values
    padded = np.r_[(3 * values[0] - values[1]) / 2, values, (3 * values[-1] - values[-2]) / 2]
    return np.clip(
        np.convolve(padded, [0.25, 0.5, 0.25], "valid"), np.nanmin(values), np.nanmax(values)
    )


def along(places: np.ndarray, spread: dict[str, Any], *, of_dates: bool) -> Figure:
    """For a page, which sets the names and the legend in its own fonts."""
    figure = new_figure(4.6, 2.6)
    axes = figure.subplots()
    _draw_target(axes, places, spread, np.arange(len(places)), is_line=True)
    _scale(axes, places)
    if "quantiles" in spread:
        of_days = ticker.FuncFormatter(lambda days, _: f"{dates.num2date(days):%Y-%m-%d}")
        axes.yaxis.set_major_formatter(of_days if of_dates else "{x:,.7g}")
    axes.margins(x=0)
    axes.spines[["top", "right"]].set_visible(False)
    return figure


def _scale(axes: Axes, places: np.ndarray) -> None:
    if places.dtype.kind == "M":
        axes.xaxis.set_major_locator(locator := dates.AutoDateLocator(maxticks=7))
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    elif np.subtract(*np.quantile(places, [0.75, 0.25])) < _CROWDED * np.ptp(places):
        axes.set_xscale("asinh", linear_width=np.quantile(np.abs(places[places != 0]), 0.25))
        axes.xaxis.set_major_formatter("{x:,g}")
    elif np.abs(places).max() >= 10_000:
        axes.xaxis.set_major_locator(ticker.MaxNLocator(5))
        axes.xaxis.set_major_formatter("{x:,.7g}")
