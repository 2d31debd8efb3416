"""Imports point down this list only."""

import ast
import collections
import graphlib
import re

from tests.support import ROOT

ORDER = [
    "__init__ __main__",
    "cli",
    "pages",
    "adapters analysis baselines datasets plots",
    "graphs",
    "tables",
    "estimation",
    "checks",
    "families",
    "search",
    "prediction",
    "settings",
    "results",
    "model preprocessing layers",
    "bases",
    "flows",
    "distributions bijectors",
    "scorers",
    "inference training",
    "numerics",
    "data",
    "clock options",
    "notices",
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


def test_the_search_has_no_circle_of_imports():
    graph = collections.defaultdict(set)
    for path in (ROOT / "mienf_tf/search").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("mienf_tf.search"):
                graph[path.stem] |= {*node.module.split(".")[2:]} or {a.name for a in node.names}
    order = list(graphlib.TopologicalSorter(graph).static_order())
    assert order.index("candidate") < order.index("queue")


def private_names(path):
    """The private names that a file defines, and those that it takes from other objects."""
    defined, taken = set(), set()
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            defined.add(node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            defined.add(node.id)
        elif isinstance(node, ast.Attribute):
            is_self = isinstance(node.value, ast.Name) and node.value.id in ("self", "cls")
            (defined if is_self else taken).add(node.attr)
        elif isinstance(node, ast.ImportFrom):
            taken |= {alias.name for alias in node.names}
    return [{name for name in names if re.match("_[a-zA-Z]", name)} for names in (defined, taken)]


def test_no_package_reaches_into_anothers_private_names():
    defined, taken = collections.defaultdict(set), collections.defaultdict(set)
    for path in (ROOT / "mienf_tf").rglob("*.py"):
        home = path.relative_to(ROOT / "mienf_tf").parts[0]
        for names, found in zip((defined, taken), private_names(path), strict=True):
            names[home] |= found
    ours = set().union(*defined.values()) - {"_fields", "_inputs"}  # of named tuples and datasets
    assert {(home, n) for home in taken for n in taken[home] & ours - defined[home]} == set()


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
