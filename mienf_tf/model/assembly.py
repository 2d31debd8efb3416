"""Makes Keras layers of a scorer's parts, and lets trained layers stand in a scorer."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mienf_tf import bases, flows
from mienf_tf.bases import noise as noise_layers
from mienf_tf.bases import packing
from mienf_tf.bases.over_rows import OverRows
from mienf_tf.flows import (
    additive,
    cells,
    columns,
    compose,
    conditioned,
    derived,
    ensemble,
    gaps,
    kernel,
    marginal,
    patches,
    summary,
    trees,
)
from mienf_tf.model.mienf import MIENF
from mienf_tf.scorers import densities, maps, mixture, noise, over_rows, pictures, regressions
from mienf_tf.scorers.scorer import Blueprint
from mienf_tf.training.precision import without_tf32


@dataclasses.dataclass(frozen=True)
class TrainedMap(maps.Map):
    layer: flows.Flow

    @without_tf32()
    def __call__(self, x: np.ndarray, given: np.ndarray | None = None) -> maps.Mapped:
        latents, log_det = self.layer.transform(x, given)
        return np.asarray(latents, float), np.asarray(log_det, float)


class TrainedEncoder(TrainedMap, maps.Encoder):
    """A trained flow that keeps only some of its latents."""


@dataclasses.dataclass(frozen=True)
class TrainedDensity(densities.Density):
    layer: bases.Base

    def logs(
        self, xi: np.ndarray, eta: np.ndarray, given: np.ndarray | None = None
    ) -> densities.Logs:
        base = self.layer.distribution(given)
        pmi = base.pmi(np.hstack([xi, eta]))
        marginals = base.marginal_x().log_prob(xi), base.marginal_y().log_prob(eta)
        return densities.Logs(*map(np.asarray, (pmi, *marginals)))

    def pairings(self, xi: np.ndarray, eta: np.ndarray) -> np.ndarray:
        return self.layer.distribution().cross_pmi(xi, eta).numpy()

    def sample(
        self, rows: int, rng: np.random.Generator, given: np.ndarray | None = None
    ) -> np.ndarray:
        base, seed = self.layer.distribution(given), tuple(rng.integers(2**31, size=2))
        return base.sample(() if base.batch_shape.rank else rows, seed=seed).numpy()


def _trees(fitted: regressions.Trees) -> flows.Flow:
    """From LightGBM's public dump. An early leaf is handed down to both of its children.

    A split of a label's classes reads a new column, which is 0 for the classes that go left.
    """
    dump, inner = fitted.booster.dump_model(fitted.rounds), 2**fitted.depth - 1
    each, found, width = (
        dump["num_tree_per_iteration"],
        dump["tree_info"],
        len(dump["feature_names"]),
    )
    shape = len(found) // each, fitted.outputs
    split_on, thresholds = np.zeros((2, *shape, inner))
    leaves, sets = np.zeros((*shape, inner + 1)), dict[tuple[int, str], int]()
    for index, tree in enumerate(found):
        place = index // each, fitted.outputs - each + index % each
        nodes: list[dict[str, Any]] = [tree["tree_structure"]]
        for k in range(inner):
            column, threshold = nodes[k].get("split_feature", 0), nodes[k].get("threshold", 0.0)
            if nodes[k].get("decision_type") == "==":
                column, threshold = sets.setdefault((column, threshold), width + len(sets)), 0.5
            split_on[place][k], thresholds[place][k] = column, threshold
            nodes += [nodes[k].get(child, nodes[k]) for child in ("left_child", "right_child")]
        leaves[place] = [node["leaf_value"] for node in nodes[inner:]]
    layer = trees.Trees(*shape, fitted.depth).started_at(
        columns=split_on.reshape(-1, inner),
        thresholds=thresholds.reshape(-1, inner),
        leaves=leaves.reshape(-1, inner + 1),
    )
    return flows.Chain([flow_of(_memberships(list(sets), width)), layer]) if sets else layer


def _memberships(sets: list[tuple[int, str]], width: int) -> maps.Map:
    """Appends a column for each set of a label's classes, which LightGBM writes as 1||4||7."""
    lookups, order = [], list[int]()
    labels = sorted({label for label, _ in sets})
    for label in labels:
        places = [place for place, (column, _) in enumerate(sets) if column == label]
        members = [list(map(int, sets[place][1].split("||"))) for place in places]
        codes = np.arange(max(map(max, members)) + 2)
        heights = np.transpose([~np.isin(codes, left) for left in members])
        lookups.append(regressions.Additive([0], codes[None], heights[None]))
        order += places
    return maps.Chain(
        [
            maps.Columns([*range(width), *labels], {}, {}),
            maps.Blocks([maps.Chain(), *lookups], [width] + [1] * len(labels)),
            maps.Columns(
                [*range(width), *(width + np.argsort(order, kind="stable")).tolist()], {}, {}
            ),
        ]
    )


def _flattened(steps: Sequence[maps.Map]) -> Iterator[maps.Map]:
    for step in steps:
        yield from _flattened(step.maps) if isinstance(step, maps.Chain) else [step]


def flow_of(fitted: maps.Map) -> flows.Flow:
    match fitted:
        case TrainedMap(layer):
            return layer
        case maps.Chain(steps):
            return flows.Chain([flow_of(step) for step in _flattened(steps)])
        case maps.Blocks(blocks, sizes, order):
            return compose.Blocks([flow_of(block) for block in blocks], sizes, order)
        case maps.Standardize(loc, scale):
            return flows.Standardize().started_at(loc=loc, log_scale=-np.log(scale))
        case maps.Linear(matrix, loc):
            return flows.Linear.at(matrix, loc)
        case maps.Warp(table):
            return marginal.Warp().started_at(table=table)
        case maps.Spline(positions, log_slopes, shift, heavy_tails):
            spline = flows.Spline(knots=positions.shape[1], heavy_tails=heavy_tails)
            return spline.started_at(positions=positions, log_slopes=log_slopes, shift=shift)
        case maps.Ranks(knots):
            return cells.Cells.at(knots, smooth=True)
        case maps.Cells(knots):
            return flows.Chain([columns.Columns([0]), cells.Cells.at(knots[None], smooth=False)])
        case maps.Calendar():
            return derived.Calendar()
        case maps.Sorted():
            return derived.Sorted()
        case maps.Gaps(stand_ins):
            return gaps.Gaps().started_at(stand_ins=stand_ins)
        case maps.Columns(numbers, labels, fills):
            return columns.Columns(numbers, list(labels.items()), list(fills.items()))
        case maps.OneHot(levels):
            return columns.OneHot(levels)
        case regressions.KernelMap(basis, weights, bias):
            return kernel.Injective(kernel.KernelMap.of(basis, weights, bias))
        case regressions.Conditioned(predictor, size_given):
            return conditioned.Conditioned(flow_of(predictor), size_given)
        case maps.WithGiven(size_given):
            return conditioned.WithGiven(size_given)
        case regressions.Network(weights):
            return summary.Summary.of(weights)
        case regressions.Additive(chosen, knots, heights):
            curves = additive.Additive(chosen, *heights.shape[1:])
            return curves.started_at(knots=knots, heights=heights)
        case regressions.Trees():
            return _trees(fitted)
        case regressions.Ensemble(members, mix, bias, softmax):
            joined = ensemble.Ensemble([flow_of(member) for member in members], len(bias), softmax)
            return joined.started_at(mix=mix, bias=bias)
        case pictures.Patches(offset, places, shrink, stride, filters, bias, grid):
            layer = patches.Patches(offset.shape, places, shrink, stride, filters.shape, grid)
            return layer.started_at(offset=offset, kernel=filters, bias=bias)
        case pictures.EdgeMoments(offset, places):
            return patches.EdgeMoments(offset.shape, places).started_at(offset=offset)
    raise TypeError(f"{type(fitted).__name__} has no layer.")


def base_of(fitted: densities.Density) -> bases.Base:
    match fitted:
        case TrainedDensity(layer):
            return layer
        case densities.StudentPairs():
            return base_of(fitted.pairs.with_full_covariance(fitted.df))
        case densities.Tridiagonal(pair_mi):
            return bases.Tridiagonal().started_at(log_mi=np.log(pair_mi))
        case densities.Elliptical(loc, whitening, _, None):
            factor = np.linalg.inv(whitening)
            return bases.Gaussian().started_at(mean=loc, covariance=factor @ factor.T)
        case densities.Elliptical(loc, whitening, _, df) if df is not None:
            triangle = packing.pack(whitening)
            return bases.Student().started_at(loc=loc, triangle=triangle, log_df=np.log(df))
        case densities.SmoothedUniform(half_width, softness, swap):
            return bases.SmoothedUniform(swap=swap).started_at(
                log_half_width=np.log(half_width), log_softness=np.log(softness) + 0 * half_width
            )
        case densities.Product(blocks, sizes):
            return bases.Product([base_of(block) for block in blocks], sizes=sizes)
        case mixture.Mixture(logits, loc, whitening, _, tables):
            given, x, y = ([table.shape[1] for table in side] for side in tables)
            named = {f"table_{k}": t for k, t in enumerate(t for side in tables for t in side)}
            layer = bases.Mixture(parts=len(logits), levels_x=x, levels_y=y, levels_given=given)
            triangle = packing.pack(whitening)
            return layer.started_at(logits=logits, loc=loc, triangle=triangle, **named)
        case over_rows.OverRows(rows_x, rows_y, critic, swap):
            return OverRows.of(rows_x, rows_y, base_of(critic) if critic else None, swap=swap)
        case noise.LocationScale(log_shares, loc, whitening):
            critic_layer = noise_layers.LocationScale(len(loc))
            return critic_layer.started_at(log_shares=log_shares, loc=loc, whitening=whitening)
        case noise.Difference(first, second):
            return noise_layers.Difference(base_of(first), base_of(second))
        case noise.Swapped(density):
            return noise_layers.Swapped(base_of(density))
    raise TypeError(f"{type(fitted).__name__} has no layer.")


def model_of(blueprint: Blueprint) -> MIENF:
    scorer = blueprint.scorer
    model = MIENF(
        flow_of(scorer.map_x),
        flow_of(scorer.map_y),
        base_of(scorer.density),
        flow_given=flow_of(blueprint.map_given) if blueprint.map_given else None,
        standardize=False,
        independent_share=blueprint.independent_share,
        schema=blueprint.schema,
    )
    model.build({name: (None, *shape) for name, shape in blueprint.shapes.items()})
    model.started.assign(1.0)
    return model
