"""Every task of the real-data benchmark."""

from __future__ import annotations

import itertools
import zlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from experiments.real import constructions, items, tables, task
from experiments.real.task import Recipe, Task

KINDS = ("planted", "floor", "paired", "layer", "label", "order", "unrelated")
_LEARNERS = ("boosted", "network", "forest")
_PLANTED_ROWS = (3000, 1000, 5000, 300, 2000, 10_000, 600)
_FLOOR_ROWS = (5000, 2000, 10_000, 1000, 4000, 300)

#: For each collection: (classes, rows, share redrawn, items abreast).
_PAIRED = {
    "digits": [((0, 1, 7), 700, 0.0, 1), ((0, 1, 6, 7), 950, 0.3, 1), ((0, 1), 2000, 0.0, 2)],
    "verbs": [],
    "garments": [
        ((1, 7, 8), 5000, 0.0, 1),
        ((1, 7, 8), 5000, 0.3, 1),
        ((1, 7, 8), 4000, 0.0, 2),
        ((1, 2, 8, 9), 10_000, 0.0, 1),
    ],
    "nouns": [((6, 18, 20), 3000, 0.0, 1), ((18, 20), 2000, 0.1, 1)],
}
#: For each collection: (units, noise, rows).
_LAYERS = {
    "digits": [(4, 0.3, 5000), (2, 0.2, 2000)],
    "verbs": [(8, 0.4, 10_000), (3, 0.3, 3000)],
    "garments": [(4, 0.3, 10_000), (2, 0.15, 3000), (16, 0.8, 5000)],
    "nouns": [(8, 0.4, 10_000), (3, 0.3, 5000)],
}
_LABEL_ROWS = {"digits": 5000, "verbs": 3000, "garments": 10_000, "nouns": 10_000}


def _lazily(
    construction: Callable[..., Task], data: Callable[[], tuple[Any, ...]], **options: Any
) -> Callable[[np.random.Generator], Task]:
    return lambda rng: construction(*data(), rng, **options)


def _of_table(
    half: str,
    source: tables.Source,
    plants: Iterator[tuple[str, int]],
    floor_rows: Iterator[int],
) -> Iterator[Recipe]:
    def against(target: str) -> Callable[[], tuple[Any, ...]]:
        return lambda: source.against(target)

    for target in filter(None, (source.number, source.label)):
        learner, rows = next(plants)
        options = {"learner": learner, "rows": rows, "classes": target == source.label}
        make = _lazily(constructions.planted, against(target), **options)
        yield Recipe("planted", f"{source.title}-{target}-{learner}", half, make)
    if source.label:
        make = _lazily(constructions.floor, against(source.label), rows=next(floor_rows))
        yield Recipe("floor", f"{source.title}-{source.label}", half, make)
    for order in ("saved", "shuffled") if source.pair else ():
        make = _lazily(
            constructions.pair,
            lambda: (source.whole[source.pair.split()],),
            shuffled=order == "shuffled",
            rows=10_000,
        )
        yield Recipe("order", f"{source.title}-{order}", half, make)


def _of_collection(name: str, half: str, load: Callable[[], items.Items]) -> Iterator[Recipe]:
    for classes, rows, redrawn, abreast in _PAIRED[name]:
        options = {"classes": classes, "rows": rows, "redrawn": redrawn, "abreast": abreast}
        make = _lazily(constructions.paired_by_class, lambda: (load(),), **options)
        yield Recipe("paired", f"{name}-{abreast}x{len(classes)}-redrawn{redrawn:.0%}", half, make)
    for units, noise, rows in _LAYERS[name]:
        make = _lazily(
            constructions.noisy_layer, lambda: (load(),), units=units, noise=noise, rows=rows
        )
        yield Recipe("layer", f"{name}-{units}units", half, make)
    yield Recipe("label", name, half, _lazily(constructions.floor, load, rows=_LABEL_ROWS[name]))
    strangers = _lazily(
        constructions.unrelated, lambda: (Task(load().values[:2500], load().values[-2500:]),)
    )
    yield Recipe("unrelated", name, half, strangers)


def _unrelated_columns(half: str, source: tables.Source) -> Recipe:
    def make(rng: np.random.Generator) -> Task:
        x, y = source.against(source.number)
        rows = rng.permutation(len(x))[:2000]
        return constructions.unrelated(Task(x.iloc[rows], y.to_numpy()[rows]), rng)

    return Recipe("unrelated", source.title, half, make)


def recipes() -> list[Recipe]:
    found: list[Recipe] = []
    for half, sources in tables.HALVES.items():
        plants = zip(itertools.cycle(_LEARNERS), itertools.cycle(_PLANTED_ROWS))
        floor_rows = itertools.cycle(_FLOOR_ROWS)
        for source in sources:
            found += _of_table(half, source, plants, floor_rows)
        found.append(_unrelated_columns(half, sources[0]))
    for name, (half, load) in items.COLLECTIONS.items():
        found += _of_collection(name, half, load)
    return sorted(found, key=lambda recipe: KINDS.index(recipe.kind))


def fetch(recipe: Recipe) -> Task:
    """The task from the cache, where it is made on first use."""
    name = f"{recipe.kind}-{recipe.name}"
    path = items.CACHE / f"{name}.npz"
    if not path.exists():
        items.CACHE.mkdir(parents=True, exist_ok=True)
        task.save(recipe.make(np.random.default_rng(zlib.crc32(name.encode()))), path)
    return task.load(path)
