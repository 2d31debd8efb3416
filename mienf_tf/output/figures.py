"""Pictures of results. They need no display, and users' names are drawn as plain text."""

from __future__ import annotations

import collections
import io
import os
import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mienf_tf.data import writing
from mienf_tf.notices import Axis, PlotData
from mienf_tf.output import labels

BLUE, ORANGE, GREY = "#2166ac", "#d95f02", "#999999"
_MOST_TRIALS = 10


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
        writing.require_picture(path)
        with writing.replacing_file(path) as scratch:
            figure.savefig(scratch, dpi=110, format=Path(path).suffix[1:].lower())
    return figure


def plain(names: Iterable[Any], most: int = 32) -> list[str]:
    """Names cut to a label's length, in the middle, and numbered where that makes two alike."""
    texts = [*map(labels.printable, names)]
    cut = [t if len(t) <= most else f"{t[: most // 2]}…{t[1 - most // 2 :]}" for t in texts]
    sources = collections.Counter(dict(zip(texts, cut, strict=True)).values())
    cut = [f"{t} ({k})" if sources[t] > 1 else t for k, t in enumerate(cut, 1)]
    return [text.replace("$", r"\$") for text in cut]  # a bare $ would start a formula


def result_figure(result: dict[str, Any], shown: PlotData) -> Figure:
    """`result` is as `Result.to_dict` gives it."""
    figure = new_figure(12, 9)
    (data, latent), (scores, curves) = figure.subplots(2, 2)
    title = "MI looks unbounded"
    if result["mi"] is not None:
        title = "MI {:.3f} nats, 95% interval {:.3f} to {:.3f}".format(
            result["mi"], *result["interval"]
        )
    if result["warnings"]:
        title += "\nWarnings: " + ", ".join(warning["code"] for warning in result["warnings"])
    figure.suptitle("Conditional " * result["conditional"] + title)
    _draw_data(figure, data, shown)
    rng = np.random.default_rng(0)
    for points, colour, label in (
        (shown.draws, ORANGE, "base"),
        (shown.latents, BLUE, "data"),
    ):
        latent.scatter(
            *(_spread(side, rng) for side in points.T),
            s=6,
            alpha=0.35,
            color=colour,
            label=label,
            linewidths=0,
        )
    _zoom(latent, *shown.latents.T)
    latent.set(title="The most dependent latent pair", xlabel="ξ", ylabel="η")
    latent.legend(markerscale=3)
    _draw_scores(scores, result["candidates"])
    if len(shown.training_curve):
        _draw_training(curves, shown.training_curve)
    else:
        _draw_learning(curves, shown.learning_curve, result)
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


def _draw_data(figure: Figure, axes: Axes, shown: PlotData) -> None:
    rng = np.random.default_rng(0)
    reach = max(float(np.percentile(np.abs(shown.pmi), 98)), 0.05)
    x, y = (_spread(axis.values, rng) for axis in (shown.x, shown.y))
    points = axes.scatter(
        x, y, c=shown.pmi, s=10, cmap="coolwarm", vmin=-reach, vmax=reach, linewidths=0
    )
    figure.colorbar(points, ax=axes, label="PMI (nats)")
    _zoom(axes, x, y)
    axes.set_title("The data, coloured by PMI")
    _name(axes.xaxis, shown.x)
    _name(axes.yaxis, shown.y)


def _name(drawn: Any, axis: Axis) -> None:
    drawn.set_label_text(plain([axis.name])[0])
    if axis.words and len(axis.words) <= 20:
        drawn.set_ticks(range(len(axis.words)), plain(axis.words))


def _draw_scores(axes: Axes, trials: list[dict[str, Any]]) -> None:
    """A score is one fold's, and the choice may rest on more, so a higher score counts as a tie."""
    best: dict[tuple[str, str], dict[str, Any]] = {}
    for trial in sorted(trials, key=lambda trial: (not trial["chosen"], -trial["score"])):
        best.setdefault((trial["base"], trial["flow"]), trial)
    ranked = list(best.values())[:_MOST_TRIALS]
    leads = np.minimum([trial["score"] - ranked[0]["score"] for trial in ranked], 0.0)
    names = [textwrap.fill("{base}; {flow}".format(**trial), 44) for trial in ranked]
    colours = [BLUE if trial["chosen"] else GREY for trial in ranked]
    floor = max(leads.min(), 3 * np.median(leads) - 0.5, -20)
    axes.scatter(np.maximum(leads, floor), range(len(leads)), color=colours, zorder=2)
    for place, lead in enumerate(leads):
        axes.annotate(
            f"{lead:.3g}" if lead else "tie on one fold" if place else "chosen",
            (max(lead, floor), place),
            (0, 5),
            textcoords="offset points",
            ha="center",
            size=8,
        )
    axes.set_yticks(range(len(names)), names, size=8)
    axes.set(
        title="The best candidates",
        xlabel="held-out score behind the chosen model's (nats)",
        ylim=(len(names) - 0.5, -0.7),
    )
    axes.margins(x=0.15)
    axes.locator_params(axis="x", nbins=5)
    axes.grid(axis="y", alpha=0.3)


def _draw_training(axes: Axes, curve: np.ndarray) -> None:
    axes.plot(curve[:, 0], curve[:, 2], color=BLUE, label="held out")
    axes.plot(curve[1:, 0], curve[1:, 1], ":", color=BLUE, label="training")
    axes.set(title="The chosen model's training", xlabel="step", ylabel="loss")
    axes.legend()


def _draw_learning(axes: Axes, curve: np.ndarray, result: dict[str, Any]) -> None:
    if len(curve):
        axes.plot(*curve.T, "o-", color=BLUE, label="held-out mean PMI")
        axes.set_xlim(0, 1.1 * curve[-1, 0])
    if result["mi"] is not None:
        axes.axhspan(*result["interval"], color=BLUE, alpha=0.12, label="95% interval")
        axes.axhline(result["mi"], color="black", linewidth=1, label="estimate")
    if result["lower_bound"] is not None:
        axes.axhline(result["lower_bound"], color=ORANGE, linestyle="--", label="lower bound")
    axes.set(
        title="Learning curve" if len(curve) > 1 else "The estimate",
        xlabel="training rows",
        ylabel="nats",
    )
    if axes.get_legend_handles_labels()[0]:
        axes.legend()


def plane_figure(table: pd.DataFrame) -> Figure:
    """`InformationPlane`'s table. An arrowhead marks a figure that is only a lower bound."""
    figure = new_figure(8, 6)
    axes = figure.subplots()
    colours = {"cmap": "viridis", "vmin": table.epoch.min(), "vmax": table.epoch.max(), "zorder": 2}
    for name, rows in table.groupby("layer", sort=False):
        axes.plot(rows.mi_input, rows.mi_label, color=GREY, linewidth=1, zorder=1)
        last = rows.mi_input.iloc[-1], rows.mi_label.iloc[-1]
        axes.annotate(plain([name])[0], last, (0, 8), textcoords="offset points", ha="center")
    markers = np.select([table.mi_input_is_bound, table.mi_label_is_bound], [">", "^"], "o")
    for marker, rows in table.groupby(markers):
        label = None if marker == "o" else "at least this"
        points = axes.scatter(
            rows.mi_input, rows.mi_label, c=rows.epoch, marker=marker, label=label, **colours
        )
    if axes.get_legend_handles_labels()[0]:
        axes.legend()
    figure.colorbar(points, ax=axes, label="epoch", ticks=MaxNLocator(integer=True))
    axes.set(xlabel="I(input; layer + noise) in nats", ylabel="I(layer + noise; label) in nats")
    axes.margins(0.08)
    return figure
