"""The picture of an information profile."""

from __future__ import annotations

import os

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mienf_tf.output.figures import BLUE, GREY, new_figure, plain, saved

_MOST_CLASSES, _RARE = 30, 0.005
# An axis is drawn in if half of its points lie within this share of its length.
_CROWDED = 0.1


def _text(value: object) -> str:
    if pd.isna(value):  # type: ignore[call-overload]
        return "missing"
    return f"{value:g}" if isinstance(value, float) else str(value)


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
    style = {"fontsize": "small", "frameon": False, "columnspacing": 1}
    if handles := above.get_legend_handles_labels()[0] + below.get_legend_handles_labels()[0]:
        figure.legend(handles=handles, loc="outside upper center", ncols=4, **style)
    return saved(figure, path)


def _draw(panels: np.ndarray, rows: pd.DataFrame, spread: dict, *, is_line: bool) -> None:
    above, below = panels
    places = rows.x.to_numpy() if is_line else np.arange(len(rows))
    low, mi, high = (rows[name].to_numpy() for name in ("low", "mi", "high"))
    high = np.where(np.isfinite(high), high, mi)
    if is_line:
        below.fill_between(places, low, high, color=BLUE, alpha=0.2, linewidth=0)
        below.plot(places, mi, color=BLUE, marker=".")
        _scale(below, places)
    else:
        below.errorbar(places, mi, [mi - low, high - mi], fmt="o", color=BLUE)
        names = plain(map(_text, rows.x))
        names = [name if len(name) < 20 else f"{name[:18]}…" for name in names]
        names = [
            f"{n} (rare)" if w <= _RARE else n for n, w in zip(names, rows.weight, strict=True)
        ]
        is_long = sum(map(len, names)) > 5 * below.figure.bbox.width / below.figure.dpi
        below.set_xticks(places, names, **({"rotation": 45, "ha": "right"} if is_long else {}))
        below.set_xlim(-0.6, len(rows) - 0.4)
    if "shares" in spread:
        shares, names = (
            np.array(spread["shares"])[rows.index].T,
            plain(map(_text, spread["classes"])),
        )
        tops = np.cumsum(shares, axis=0)
        for place, (name, share, top) in enumerate(zip(names, shares, tops, strict=True)):
            # Matplotlib leaves a label that starts with an underscore out of the legend.
            style = {
                "color": f"C{place}",
                "label": f"\u200b{name[:20]}" if name[:1] == "_" else name[:20],
                "linewidth": 0,
            }
            if is_line:
                above.fill_between(places, top - share, top, **style)
            else:
                above.bar(places, share, bottom=top - share, **style)
        above.set_ylim(0, 1)
    elif "quantiles" in spread:
        ends = np.array(spread["quantiles"])[rows.index].T
        for k, label in enumerate(("90% of rows", "50%")):
            style = {"color": BLUE, "alpha": 0.2 + 0.15 * k, "label": label, "linewidth": 0}
            if is_line:
                above.fill_between(places, ends[k], ends[-1 - k], **style)
            else:
                above.bar(places, ends[-1 - k] - ends[k], 0.6, bottom=ends[k], **style)
        above.plot(places, ends[2], "-" if is_line else "o", color=BLUE, label="median")
        above.use_sticky_edges = False


def _scale(axes: Axes, places: np.ndarray) -> None:
    if places.dtype.kind == "M":
        axes.tick_params("x", labelrotation=30)
    elif np.subtract(*np.quantile(places, [0.75, 0.25])) < _CROWDED * np.ptp(places):
        axes.set_xscale("asinh", linear_width=np.quantile(np.abs(places[places != 0]), 0.25))
        axes.xaxis.set_major_formatter("{x:,g}")
