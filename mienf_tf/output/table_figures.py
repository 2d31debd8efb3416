"""Pictures of tables of estimates. They need no display, and users' names are drawn as text."""

from __future__ import annotations

import os

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch
from matplotlib.ticker import MaxNLocator
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from mienf_tf.output.figures import BLUE, GREY, ORANGE, new_figure, plain, saved

_MOST_BARS, _MOST_NUMBERED, _MOST_LABELLED_LINKS = 40, 16, 40
# Turning a tree's branches for the best order takes cubic time.
_MOST_TURNED = 300
_SIGNS = {1: ("positive", BLUE), -1: ("negative", ORANGE), 0: ("not monotone, or a label", GREY)}


def _clustered(mi: np.ndarray) -> np.ndarray:
    """An order that puts dependent columns side by side, by average linkage on exp(−MI)."""
    if len(mi) < 3:
        return np.arange(len(mi))
    distances = squareform(np.exp(-np.nan_to_num(np.fmax(mi, mi.T))), checks=False)
    tree = hierarchy.linkage(distances, "average", optimal_ordering=len(mi) <= _MOST_TURNED)
    return hierarchy.leaves_list(tree)


def pairwise(table: pd.DataFrame, path: str | os.PathLike[str] | None = None) -> Figure:
    """A heat map of `pairwise_mi`'s table, with dependent columns side by side."""
    count, doubts = len(table), table.attrs.get("warnings")
    order = _clustered(table.to_numpy(float))
    table = table.iloc[order, order]
    values = table.to_numpy(float, copy=True)
    doubted = np.zeros((count, count), bool)
    if doubts and len(doubts) == count:
        doubted = (np.array(doubts) != "")[np.ix_(order, order)] & ~np.eye(count, dtype=bool)
    np.fill_diagonal(values, np.nan)
    side = min(4 + 0.45 * count, 16)
    figure = new_figure(side + 1, side)
    axes = figure.subplots()
    top = max(np.max(values, where=np.isfinite(values), initial=0), 0.05)
    colours = matplotlib.colormaps["viridis"].with_extremes(bad="#eeeeee")
    image = axes.imshow(np.minimum(values, top), cmap=colours, vmin=0, vmax=top, aspect="auto")
    figure.colorbar(image, ax=axes, label="MI (nats)", shrink=0.8)
    shown = range(0, count, 1 + count // 80)
    axes.set_xticks(shown, plain(table.columns[shown]), rotation=45, ha="right")
    axes.set_yticks(shown, plain(table.index[shown]))
    marks = {
        "grey: a column with itself, or not measured": True,
        "*: an estimate with a warning": doubted.any(),
        "∞: an exact relation": count <= _MOST_NUMBERED and np.isinf(values).any(),
    }
    axes.set_xlabel("; ".join(mark for mark, is_shown in marks.items() if is_shown), color=GREY)
    if count > _MOST_NUMBERED:
        down, across = np.nonzero(doubted)
        axes.scatter(across, down, marker="*", color=ORANGE, s=600 / count)
    for i, j in np.argwhere(~np.isnan(values)) if count <= _MOST_NUMBERED else ():
        star = "*" * int(doubted[i, j])
        colour = "black" if values[i, j] > 0.6 * top else "white"
        axes.text(
            j,
            i,
            f"{values[i, j]:.2f}{star}".replace("inf", "∞"),
            ha="center",
            va="center",
            color=colour,
            size=8,
        )
    return saved(figure, path)


def ranking(table: pd.DataFrame, path: str | os.PathLike[str] | None = None) -> Figure:
    """Bars with intervals for `rank_features`'s strongest columns. Orange marks a warning."""
    top = table.dropna(subset="mi").head(_MOST_BARS)
    figure = new_figure(8, 1.5 + 0.28 * len(top))
    axes = figure.subplots()
    ends = top[["mi", "low", "high"]].to_numpy(float)
    edge = 1.1 * max(np.max(ends, where=np.isfinite(ends), initial=0), 0.01)
    mi, low, high = np.minimum(ends, edge).T
    colours = [ORANGE if codes else BLUE for codes in top["warnings"]]
    axes.barh(range(len(top)), mi, xerr=[mi - low, high - mi], color=colours, capsize=2)
    names = [
        f"{name} ({codes})" if codes else name
        for name, codes in zip(plain(top.index), top["warnings"], strict=True)
    ]
    axes.set_yticks(range(len(top)), names)
    axes.set(
        xlabel="MI with the target (nats), and its 95% interval",
        xlim=(0, edge),
        ylim=(len(top) - 0.4, -0.6),
    )
    if len(top) < len(table):
        axes.set_title(f"The strongest {len(top)} of {len(table)} columns")
    return saved(figure, path)


def lags(table: pd.DataFrame, path: str | os.PathLike[str] | None = None) -> Figure:
    """`lagged_mi`'s table as a line with its intervals. Orange marks a warning."""
    figure, table = new_figure(8, 4), table.sort_index()
    axes = figure.subplots()
    finite = table[["mi", "low", "high"]].replace(np.inf, np.nan)
    axes.fill_between(table.index, finite.low, finite.high, color=BLUE, alpha=0.15, linewidth=0)
    axes.plot(table.index, finite.mi, color=BLUE, linewidth=1)
    colours = [ORANGE if codes else BLUE for codes in table["warnings"]]
    axes.scatter(table.index, finite.mi, s=14, color=colours, zorder=3)
    for lag in table.index[np.isinf(table.mi)]:
        axes.annotate("∞", (lag, 0.95), xycoords=("data", "axes fraction"), ha="center")
    axes.set(xlabel="lag (positive: x comes before y)", ylabel="MI (nats), and its 95% interval")
    axes.set_ylim(bottom=0)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return saved(figure, path)


def steps(steps: pd.DataFrame, path: str | os.PathLike[str] | None = None) -> Figure:
    """`MISelector`'s steps. Each gain starts where the total before it ended."""
    figure = new_figure(8, 1.8 + 0.35 * len(steps))
    axes = figure.subplots()
    finite, places = steps.drop(columns="warnings").replace(np.inf, np.nan), np.arange(len(steps))
    gain, total = finite.gain.to_numpy(float), finite.mi.to_numpy(float)
    reach = [gain - finite.gain_low, finite.gain_high - gain]
    colours = [ORANGE if codes else BLUE for codes in steps["warnings"]]
    axes.barh(places, gain, 0.5, total - gain, xerr=reach, color=colours or BLUE, label="gain")
    reach = [total - finite.low, finite.high - total]
    axes.errorbar(total, places + 0.38, xerr=reach, fmt="o", color=GREY, ms=4, label="total")
    marks = [" (unbounded)" if np.isinf(nats) else "" for nats in steps.mi]
    axes.set_yticks(places, list(map(str.__add__, plain(steps.index), marks)))
    axes.set(xlabel="MI with the target (nats), and 95% intervals", ylim=(len(steps) - 0.3, -0.6))
    axes.set(xlim=(0, None), title="" if len(steps) else "No column was chosen")
    axes.legend(loc="lower left")
    return saved(figure, path)


def explanation(table: pd.DataFrame, path: str | os.PathLike[str] | None = None) -> Figure:
    """`explain`'s table: a bar for each Shapley share, and marks for `alone` and `unique`."""
    top = table.dropna(subset="shapley").head(_MOST_BARS)
    figure, places = new_figure(8, 2 + 0.42 * len(top)), np.arange(len(top))
    axes = figure.subplots()

    def reach(part: str) -> np.ndarray:
        return np.abs(top[[f"{part}_low", f"{part}_high"]].to_numpy(float).T - top[part].to_numpy())

    axes.barh(places, top.shapley, 0.36, xerr=reach("shapley"), color=BLUE, label="Shapley share")
    for part, shift, mark, colour, label in (
        ("alone", -0.3, "o", GREY, "what it tells alone"),
        ("unique", 0.3, "D", ORANGE, "what only it tells"),
    ):
        style = {"fmt": mark, "ms": 4, "color": colour, "label": label, "clip_on": False}
        axes.errorbar(top[part], places + shift, xerr=reach(part), **style)  # type: ignore[arg-type]
    axes.set_yticks(places, plain(top.index))
    axes.set(xlabel="MI with the target (nats), and 95% intervals", ylim=(len(top) - 0.4, -0.6))
    total = f"The shares add up to {table.shapley.sum():.3f} nats"
    if len(table) > _MOST_BARS:
        total += f"; the largest {len(top)}"
    axes.set(xlim=(0, None), title=total)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return saved(figure, path)


def comparison(table: pd.DataFrame, path: str | os.PathLike[str] | None = None) -> Figure:
    """`compare`'s table: estimates, and differences from the first. Orange marks a warning."""
    figure, places = new_figure(9, 1.5 + 0.35 * len(table)), np.arange(len(table))
    left, right = figure.subplots(1, 2, sharey=True)
    colours = [ORANGE if codes else BLUE for codes in table["warnings"]]
    for axes, fields in (
        (left, "mi low high"),
        (right, "difference difference_low difference_high"),
    ):
        value, low, high = table[fields.split()].replace([np.inf, -np.inf], np.nan).to_numpy().T
        axes.hlines(places, low, high, colours)
        axes.scatter(value, places, color=colours)
        axes.locator_params(axis="x", nbins=5)
    right.axvline(0, color=GREY, linewidth=1)
    left.set_yticks(places, plain(table.index))
    left.set(xlabel="MI with the target (nats), and 95% intervals", ylim=(len(table) - 0.5, -0.5))
    right.set_xlabel(f"difference from {plain(table.index)[0]}")
    return saved(figure, path)


def network(table: pd.DataFrame, path: str | os.PathLike[str] | None = None) -> Figure:
    """`infer_network`'s links. Width shows the MI, colour the sign, and numbers the lags."""
    nodes = list(dict.fromkeys([*table.attrs.get("nodes", ()), *table.source, *table.target]))
    ends = zip(map(nodes.index, table.source), map(nodes.index, table.target), strict=True)
    strength, lags = np.zeros((len(nodes),) * 2), dict[tuple[int, int], list[int]]()
    # An exact relation is drawn as wide as the strongest other link.
    nats = np.minimum(table.mi, max(table.mi[np.isfinite(table.mi)], default=1.0))
    signs: dict[tuple[int, int], int] = {}
    signed = table.get("sign", 0 * table.lag)  # tables that were saved without one still draw
    for pair, lag, mi, sign in zip(ends, table.lag, nats, signed, strict=True):
        strength[pair] += np.nan_to_num(mi)
        signs[pair] = sign if signs.get(pair, sign) == sign else 0
        lags.setdefault(pair, []).append(lag)
    angles = np.pi / 2 - 2 * np.pi * np.argsort(_clustered(strength), kind="stable") / max(
        len(nodes), 1
    )
    points, side = np.c_[np.cos(angles), np.sin(angles)], min(5.5 + 0.1 * len(nodes), 14)
    figure = new_figure(side, side)
    axes = figure.subplots()
    for (source, target), each in lags.items():
        start, end, has_direction = points[source], points[target], any(each)
        width = 0.7 + 4 * strength[source, target] / (strength.max() or 1)
        arrow = {"arrowstyle": "-|>" if has_direction else "-", "mutation_scale": 16, "lw": width}
        bend = 0.15 if has_direction else 0.0  # so that a link and its reverse lie apart
        axes.add_patch(
            FancyArrowPatch(
                start,
                end,
                connectionstyle=f"arc3,rad={bend}",
                color=_SIGNS[signs[source, target]][1],
                shrinkA=7,
                shrinkB=7,
                **arrow,
            )  # type: ignore[arg-type]
        )
        if has_direction and len(lags) <= _MOST_LABELLED_LINKS:
            middle = (start + end) / 2 + bend / 2 * (end - start) @ [[0, -1], [1, 0]]
            box = {"boxstyle": "round,pad=0.15", "fc": "white", "ec": "none"}
            axes.annotate(
                ", ".join(map(str, sorted(each))), middle, ha="center", va="center", bbox=box
            )
    axes.scatter(points[:, 0], points[:, 1], s=70, color=GREY, zorder=3)
    for name, (x, y) in zip(plain(nodes), points, strict=True):
        turn = np.degrees(np.arctan(y / (x or 1e-9))) if len(nodes) > 12 else 0
        place = {"ha": "left" if x >= 0 else "right", "va": "center", "rotation_mode": "anchor"}
        axes.annotate(name, (1.08 * x, 1.08 * y), rotation=turn, **place)  # type: ignore[arg-type]
    title = (
        f"Direct links. The widest has {table.mi.max():.2f} nats." if lags else "No link was found."
    )
    axes.set(xlim=(-1.45, 1.45), ylim=(-1.45, 1.45), aspect="equal")
    axes.set_title(
        title
        + (
            " Numbers are lags."
            if 0 < len(lags) <= _MOST_LABELLED_LINKS and table.lag.any()
            else ""
        )
    )
    if shown := [style for sign, style in _SIGNS.items() if sign in signs.values()]:
        handles = [Line2D([], [], label=label, color=colour) for label, colour in shown]
        figure.legend(handles=handles, loc="outside lower center", ncols=3, frameon=False)
    axes.set_axis_off()
    return saved(figure, path)
