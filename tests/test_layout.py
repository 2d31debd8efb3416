"""Imports point down this list only, and never into another package's private modules."""

import ast

import mienf_tf
from tests.support import ROOT

ORDER = [
    "__init__ __main__",
    "cli",
    "analysis baselines datasets",
    "estimate",
    "pipeline stream",
    "report sharing",
    "checks plot_rows",
    "inference",
    "families",
    "selection",
    "preprocessing",
    "settings",
    "result",
    "plots model",
    "bases exporting",
    "flows",
    "distributions bijectors critics layer",
    "training",
    "numerics",
    "data",
    "options notices plot_data model_words",
    "errors",
]
FLOOR = {place: floor for floor, places in enumerate(ORDER) for place in places.split()}


def imported_places(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("mienf_tf"):
            parts = node.module.split(".")[1:2]
            yield from parts or (alias.name for alias in node.names)


def test_imports_point_down():
    package, upward = ROOT / "mienf_tf", []
    for path in package.rglob("*.py"):
        own = path.relative_to(package).parts[0].removesuffix(".py")
        others = set(imported_places(path)) - {own}
        upward += [(path.name, place) for place in others if FLOOR[place] <= FLOOR[own]]
    assert upward == []


def test_private_modules_lie_in_public_packages_and_stay_there():
    package = ROOT / "mienf_tf"
    private = {path for path in package.rglob("_*.py") if not path.name.startswith("__")}
    assert {path.parent.name for path in private} <= {*mienf_tf.__all__, "analysis"}
    trespasses = [
        (path.name, name)
        for path in [*package.rglob("*.py"), *(ROOT / "experiments").rglob("*.py")]
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("mienf_tf.")
        for name in (f"{node.module}.{alias.name}" for alias in node.names)
        if "._" in name and name.split(".")[1] != path.parent.name
    ]
    assert private and trespasses == []
