"""The built-in sets of tasks for `benchmark.py`."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from experiments.tasks import families, pictures, regressions, relatives
from mienf_tf import InputError, datasets
from mienf_tf.data.formats import files

_ROWS = 10_000


@dataclasses.dataclass(frozen=True)
class Case:
    """`exact_stderr` is the standard error of the exact PMI's mean, where that is known."""

    x: np.ndarray
    y: np.ndarray
    mi: float
    given: np.ndarray | None = None
    exact_stderr: float | None = None


#: A task's name, and a function from a seed to its data.
Tasks = Iterator[tuple[str, Callable[[int], Case]]]
Slopes = Callable[[np.ndarray], list[np.ndarray]]

PAPER_FAMILIES: dict[str, Callable[..., datasets.Task]] = {
    "uniform": datasets.uniform,
    "smoothed-uniform": datasets.smoothed_uniform,
    "student4": functools.partial(datasets.student, df=4),
    "asinh-student1": functools.partial(datasets.arcsinh_student, df=1),
    "asinh-student2": functools.partial(datasets.arcsinh_student, df=2),
}
IMAGES = {"blobs": datasets.blobs, "rectangles": datasets.rectangles}


def task_seed(name: str, seed: int) -> int:
    """Differs between tasks, so that their sampling errors are independent."""
    return zlib.crc32(f"{name} {seed}".encode())


def _sampled(
    name: str, sampler: Callable[..., datasets.Task], **options: object
) -> tuple[str, Callable[[int], Case]]:
    return name, lambda seed: Case(*sampler(_ROWS, seed=task_seed(name, seed), **options))


def _drawn(
    name: str, family: families.Family, rows: int = _ROWS
) -> tuple[str, Callable[[int], Case]]:
    def make(seed: int) -> Case:
        x, y, _ = family(rows, np.random.default_rng(task_seed(name, seed)))
        mi, spread = families.truth(family)
        return Case(x, y, mi, exact_stderr=spread / rows**0.5)

    return name, make


def paper() -> Tasks:
    for (name, sampler), dim in itertools.product(PAPER_FAMILIES.items(), (2, 8, 32)):
        yield _sampled(f"{name}-{dim}", sampler, dim=dim, mi=10.0)


def tuning() -> Tasks:
    return (_drawn(name, family) for name, family in families.TUNING.items())


def unseen() -> Tasks:
    return (_drawn(name, family) for name, family in families.UNSEEN.items())


def coverage() -> Tasks:
    for (name, family), rows in itertools.product(
        families.COVERAGE.items(), (200, 500, 1400, _ROWS)
    ):
        yield _drawn(f"{name}-{rows}", family, rows)


def curved() -> Tasks:
    def make(name: str, rows: int, seed: int) -> Case:
        task = regressions.TASKS[name]
        return Case(*task.draw(rows, np.random.default_rng(task_seed(name, seed))), task.mi)

    for rows, name in itertools.product((1000, _ROWS), regressions.TASKS):
        yield f"{name}-{rows}", functools.partial(make, name, rows)


def kin() -> Tasks:
    def make(name: str, seed: int) -> Case:
        return Case(*relatives.TASKS[name](_ROWS, np.random.default_rng(task_seed(name, seed))))

    return ((name, functools.partial(make, name)) for name in relatives.TASKS)


def bounds() -> Tasks:
    """For the lower bound: truths from 0.5 to 3 nats at 3,000 rows, then nulls and wide sides."""

    def drawn(
        sampler: Callable[..., datasets.Task], rows: int, **options: object
    ) -> Callable[[int], Case]:
        return lambda seed: Case(
            *sampler(rows, seed=task_seed(repr((rows, options)), seed), **options)
        )

    def wide(rows: int, seed: int, mi: float) -> datasets.Task:
        return datasets.embed(datasets.gaussian(rows, dim=2, mi=mi, seed=seed), width=80, seed=seed)

    for name in ("parabola", "cross", "clusters-2x2"):
        yield _drawn(f"{name}-3000", families.COVERAGE[name], 3000)
    for name, dim, mi in (
        ("uniform", 1, 0.5),
        ("smoothed-uniform", 2, 2.0),
        ("student4", 4, 3.0),
        ("asinh-student2", 3, 1.0),
    ):
        yield f"{name}-3000", drawn(PAPER_FAMILIES[name], 3000, dim=dim, mi=mi)
    for rows, dim in ((200, 1), (200, 5), (1000, 1), (3000, 3)):
        yield f"null{dim}-{rows}", drawn(datasets.uniform, rows, dim=dim, mi=0.0)
    for rows, mi in ((200, 0.0), (500, 1.0)):
        yield f"wide{mi:.0f}-{rows}", drawn(wide, rows, mi=mi)


def independent() -> Tasks:
    marginals: dict[str, Callable[[np.random.Generator, tuple[int, int]], np.ndarray]] = {
        "gaussian": lambda rng, shape: rng.normal(size=shape),
        "cauchy": lambda rng, shape: rng.standard_cauchy(shape),
        "lognormal": lambda rng, shape: rng.lognormal(size=shape),
        "student2": lambda rng, shape: (
            rng.normal(size=shape) / np.sqrt(rng.chisquare(2, (shape[0], 1)))
        ),
    }

    def make(name: str, dim: int, seed: int) -> Case:
        rng = np.random.default_rng(task_seed(f"{name}-{dim}", seed))
        return Case(marginals[name](rng, (_ROWS, dim)), marginals[name](rng, (_ROWS, dim)), 0.0)

    for name, dim in itertools.product(marginals, (1, 5, 50)):
        yield f"{name}-{dim}", functools.partial(make, name, dim)


def images() -> Tasks:
    for size, (name, sampler), mi in itertools.product((16, 32), IMAGES.items(), (0, 2, 5, 7, 10)):
        yield _sampled(f"{name}-{size}-{mi}", sampler, size=size, mi=mi)


def scenes() -> Tasks:
    for size, sampler in itertools.product((16, 32), pictures.SCENES):
        yield _sampled(f"{sampler.__name__}-{size}-7", sampler, size=size, mi=7)


def unseen_images() -> Tasks:
    for sampler, mi in itertools.product((pictures.bars, pictures.rings), (2, 5, 7, 10)):
        yield _sampled(f"{sampler.__name__}-24-{mi}", sampler, size=24, mi=mi)


def wide() -> Tasks:
    def embedded(rows: int, seed: int, dim: int, width: int, mi: float) -> datasets.Task:
        return datasets.embed(
            datasets.gaussian(rows, dim=dim, mi=mi, seed=seed), width=width, seed=seed
        )

    def full_rank(rows: int, seed: int, scale: float) -> datasets.Task:
        *pairs, mi = datasets.gaussian(rows, dim=4, mi=2.0, seed=seed)
        rng = np.random.default_rng([seed, 1])
        padded = [np.hstack([scale * side, rng.normal(size=(rows, 252))]) for side in pairs]
        x, y = (side @ np.linalg.qr(rng.normal(size=(256, 256)))[0] for side in padded)
        return datasets.Task(x, y, mi)

    for (dim, width), mi in itertools.product(((4, 128), (8, 384), (16, 128), (16, 768)), (2, 6)):
        yield _sampled(f"embedded-{dim}-in-{width}-{mi}", embedded, dim=dim, width=width, mi=mi)
    for name, scale in (("full-rank", 1.0), ("full-rank-faint", 0.05), ("noisy", 20.0)):
        yield _sampled(f"{name}-256", full_rank, scale=scale)


def conditional(rows: int = 5000) -> Tasks:
    """Graphs whose conditional MI has a closed form. `link` is the direct effect of x on y."""

    def make(graph: str, curved: bool, size: int, link: float, seed: int) -> Case:
        rng = np.random.default_rng(task_seed(f"{graph} {curved} {size} {link}", seed))
        (e, f), z = rng.normal(size=(2, rows)), rng.normal(size=(rows, size))
        mi = np.log1p(link**2) / 2

        def effect(z: np.ndarray) -> np.ndarray:
            return (np.sin(2 * z) + 0.3 * z**2 if curved else z).sum(axis=1) / size**0.5

        if graph == "fork":
            shared = effect(z) + curved * z[:, 0] * z[:, -1] / 2
            x, y = shared + e, shared + (link * e + f) * np.exp(curved * 0.3 * z[:, 0])
        elif graph == "chain":
            x, z = e, z + e[:, None]
            y, mi = effect(z) + link * x + f, np.log1p(link**2 / (1 + size)) / 2
        else:
            x, y, z = e, f, z + link * (e + f)[:, None]
            strength = size * link**2
            mi = -np.log1p(-((strength / (1 + strength)) ** 2)) / 2
            if curved:
                x, y, z = np.exp(x), y + y**3, np.sinh(z / 2)
        return Case(x, y, float(mi), given=z)

    for options in itertools.product(
        ("chain", "fork", "collider"), (False, True), (1, 3, 5), (0.0, 1.0)
    ):
        graph, curved, size, link = options
        name = f"{graph}-{'curved' if curved else 'linear'}-z{size}-{'linked' if link else 'null'}"
        yield name, functools.partial(make, *options)


def with_slopes(size: int, slopes_at: Slopes, rows: int, rng: np.random.Generator) -> Case:
    """y = slopes(z) · x + noise, so that the `size` columns of z set the effect of x."""
    z = rng.normal(size=(20 * _ROWS, size))
    effects = np.transpose(slopes_at(z.T))
    mi = np.log1p(np.sum(effects**2, axis=1)).mean() / 2
    z, effects = z[:rows], effects[:rows]
    x = rng.normal(size=effects.shape)
    y = np.sum(effects * x, axis=1) + z[:, -1] + rng.normal(size=rows)
    return Case(x + z[:, :1], y, float(mi), given=z)


def moderated() -> Tasks:
    slopes: dict[str, tuple[int, Slopes]] = {
        "dose": (3, lambda z: [np.exp(z[0] / 2)]),
        "sign": (6, lambda z: [2 * np.tanh(z[0] + z[1])]),
        "switch": (2, lambda z: [2.0 * (z[0] > 0), 2.0 * (z[0] <= 0)]),
        "turn": (2, lambda z: [3 * np.cos(z[0]), 3 * np.sin(z[0]), z[1]]),
        "each": (5, lambda z: [*(0.5 + z)]),
    }

    def make(name: str, rows: int, seed: int) -> Case:
        rng = np.random.default_rng(task_seed(f"{name} {rows}", seed))
        return with_slopes(*slopes[name], rows, rng)

    for rows, name in itertools.product((1000, 5000), slopes):
        yield f"{name}-{rows}", functools.partial(make, name, rows)


_PLAIN = paper, tuning, unseen, kin, bounds, curved, coverage, independent, wide
SUITES: dict[str, Callable[[], Tasks]] = {
    suite.__name__: suite
    for suite in (*_PLAIN, images, unseen_images, scenes, conditional, moderated)
}


def in_folder(folder: str) -> Tasks:
    def load(path: Path, seed: int) -> Case:
        arrays = files.read(str(path))
        if not isinstance(arrays, dict) or not {"x", "y", "mi"} <= set(arrays):
            raise InputError(f"{path} needs the arrays x, y and mi.")
        given = arrays.get("given", arrays.get("z"))
        return Case(arrays["x"], arrays["y"], arrays["mi"].item(), given)

    paths = sorted(Path(folder).glob("*.npz"))
    if not paths:
        raise InputError(f"There are no .npz files in {folder}.")
    return ((path.stem, functools.partial(load, path)) for path in paths)
