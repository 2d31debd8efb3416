"""Pictures of results. They need no display, and users' names are drawn as plain text."""

from __future__ import annotations

import io
import os
import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from mienf_tf.data.output import replacing_file, require_picture

if TYPE_CHECKING:
    from mienf_tf.result import Axis, Exhibits, Result

__all__ = ["pairwise", "ranking"]

_BLUE, _ORANGE, _GREY = "#2166ac", "#d95f02", "#999999"
_MOST_BARS, _MOST_NUMBERED = 40, 16


class _Picture(Figure):
    def _repr_png_(self) -> bytes:
        """Shows in a notebook even where pyplot was never imported."""
        self.savefig(buffer := io.BytesIO(), format="png")
        return buffer.getvalue()


def new_figure(width: float, height: float) -> Figure:
    figure = _Picture((width, height), layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def saved(figure: Figure, path: str | os.PathLike[str] | None) -> Figure:
    if path is not None:
        require_picture(path)
        with replacing_file(path) as scratch:
            figure.savefig(scratch, dpi=110, format=Path(path).suffix[1:].lower())
    return figure


def _plain(names: Iterable[Any]) -> list[str]:
    """Names cut to a label's length. A bare $ would start a formula."""
    texts = (" ".join(str(name).split()) for name in names)
    return [(text if len(text) <= 32 else text[:31] + "…").replace("$", r"\$") for text in texts]


def result_figure(result: Result, exhibits: Exhibits) -> Figure:
    figure = new_figure(12, 9)
    (data, latent), (scores, curves) = figure.subplots(2, 2)
    title = "MI {:.3f} nats, 95% interval {:.3f} to {:.3f}".format(result.mi, *result.interval)
    if result.warnings:
        title += "\nWarnings: " + ", ".join(warning.code for warning in result.warnings)
    figure.suptitle("Conditional " * result.conditional + title)
    _draw_data(figure, data, exhibits)
    rng = np.random.default_rng(0)
    for points, colour, label in (
        (exhibits.draws, _ORANGE, "base"),
        (exhibits.latents, _BLUE, "data"),
    ):
        latent.scatter(
            *(_spread(side, rng) for side in points.T),
            s=6,
            alpha=0.35,
            color=colour,
            label=label,
            linewidths=0,
        )
    _zoom(latent, *exhibits.latents.T)
    latent.set(title="The most dependent latent pair", xlabel="ξ", ylabel="η")
    latent.legend(markerscale=3)
    _draw_scores(scores, result)
    _draw_curves(curves, exhibits.curves)
    return figure


def _spread(values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Moves the values of a discrete axis apart, so that they can be seen."""
    distinct = np.unique(values)
    if not 1 < len(distinct) <= 30:
        return values
    return values + np.diff(distinct).min() * rng.uniform(-0.25, 0.25, len(values))


def _zoom(axes: Axes, x: np.ndarray, y: np.ndarray) -> None:
    """Leaves out far outliers, which would squash the rest."""
    for values, limit in ((x, axes.set_xlim), (y, axes.set_ylim)):
        low, high = np.percentile(values, [2, 98])
        if np.ptp(values) > 4 * (high - low) > 0:
            limit(low - (high - low) / 2, high + (high - low) / 2)


def _draw_data(figure: Figure, axes: Axes, exhibits: Exhibits) -> None:
    rng = np.random.default_rng(0)
    reach = max(float(np.percentile(np.abs(exhibits.pmi), 98)), 0.05)
    x, y = (_spread(axis.values, rng) for axis in (exhibits.x, exhibits.y))
    points = axes.scatter(
        x, y, c=exhibits.pmi, s=10, cmap="coolwarm", vmin=-reach, vmax=reach, linewidths=0
    )
    figure.colorbar(points, ax=axes, label="PMI (nats)")
    _zoom(axes, x, y)
    axes.set_title("The data, coloured by PMI")
    _name(axes.xaxis, exhibits.x)
    _name(axes.yaxis, exhibits.y)


def _name(drawn: Any, axis: Axis) -> None:
    drawn.set_label_text(_plain([axis.name])[0])
    if axis.words and len(axis.words) <= 20:
        drawn.set_ticks(range(len(axis.words)), _plain(axis.words))


def _draw_scores(axes: Axes, result: Result) -> None:
    chosen = next(trial.score for trial in result.candidates if trial.chosen)
    leads = np.array([trial.score - chosen for trial in result.candidates])
    names = [textwrap.fill(f"{trial.base}; {trial.flow}", 44) for trial in result.candidates]
    colours = [_BLUE if trial.chosen else _GREY for trial in result.candidates]
    floor = max(leads.min(), 3 * np.median(leads) - 0.5, -20)
    axes.scatter(np.maximum(leads, floor), range(len(leads)), color=colours, zorder=2)
    for place, lead in enumerate(leads):
        axes.annotate(
            f"{lead:.3g}",
            (max(lead, floor), place),
            (0, 5),
            textcoords="offset points",
            ha="center",
            size=8,
        )
    axes.set_yticks(range(len(names)), names, size=8)
    axes.set(
        title="Candidates",
        xlabel="held-out score less the chosen one's (nats)",
        ylim=(len(names) - 0.5, -0.7),
    )
    axes.margins(x=0.1)
    axes.grid(axis="y", alpha=0.3)


def _draw_curves(axes: Axes, curves: dict[str, np.ndarray]) -> None:
    axes.set_title("Learning curves")
    if not curves:
        axes.text(
            0.5,
            0.5,
            "Fitted in closed form:\nno gradient steps were taken.",
            ha="center",
            va="center",
        )
        axes.set(xticks=[], yticks=[])
        return
    for name, curve in curves.items():
        (line,) = axes.plot(curve[:, 0], curve[:, 2], label=name)
        axes.plot(curve[1:, 0], curve[1:, 1], ":", color=line.get_color())
    axes.set(xlabel="step", ylabel="loss: held out (solid), training (dotted)")
    axes.legend(fontsize=8)


def pairwise(table: pd.DataFrame, path: str | os.PathLike[str] | None = None) -> Figure:
    """A heat map of `pairwise_mi`'s table. A star marks an estimate with a warning."""
    count, values = len(table), table.to_numpy(float, copy=True)
    np.fill_diagonal(values, np.nan)
    side = min(4 + 0.45 * count, 16)
    figure = new_figure(side + 1, side)
    axes = figure.subplots()
    top = max(np.max(values, where=np.isfinite(values), initial=0), 0.05)
    colours = matplotlib.colormaps["viridis"].with_extremes(bad="#eeeeee")
    image = axes.imshow(np.minimum(values, top), cmap=colours, vmin=0, vmax=top, aspect="auto")
    figure.colorbar(image, ax=axes, label="MI (nats)", shrink=0.8)
    shown = range(0, count, 1 + count // 80)
    axes.set_xticks(shown, _plain(table.columns[shown]), rotation=45, ha="right")
    axes.set_yticks(shown, _plain(table.index[shown]))
    doubts = table.attrs.get("warnings")
    for i, j in np.argwhere(~np.isnan(values)) if count <= _MOST_NUMBERED else ():
        star = "*" if doubts and len(doubts) == count and doubts[i][j] else ""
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
    colours = [_ORANGE if codes else _BLUE for codes in top["warnings"]]
    axes.barh(range(len(top)), mi, xerr=[mi - low, high - mi], color=colours, capsize=2)
    names = [
        f"{name} ({codes})" if codes else name
        for name, codes in zip(_plain(top.index), top["warnings"], strict=True)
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
