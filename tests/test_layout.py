"""Imports point down this list only."""

import ast

from tests.support import ROOT

ORDER = [
    "__init__ __main__",
    "cli",
    "adapters analysis baselines datasets plots",
    "checks prediction",
    "families",
    "search",
    "results",
    "model preprocessing",
    "bases",
    "flows",
    "distributions bijectors",
    "scorers",
    "inference training",
    "numerics",
    "data",
    "options notices",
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
        home = path.relative_to(package).parts[0].removesuffix(".py")
        others = set(imported_places(path)) - {home}
        upward += [(path.name, place) for place in others if FLOOR[place] <= FLOOR[home]]
    assert upward == []


def test_the_search_names_no_family():
    families = {path.stem for path in (ROOT / "mienf_tf/families").glob("*.py")} - {
        "table",
        "named",
    }
    constants = {
        node.value
        for name in ("queue", "comparison", "candidate")
        for node in ast.walk(ast.parse((ROOT / f"mienf_tf/search/{name}.py").read_text()))
        if isinstance(node, ast.Constant)
    }
    assert len(families) > 10 and not families & constants
