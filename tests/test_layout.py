"""What `import-linter` cannot see. The floors and the doors are in pyproject.toml."""

import ast
import collections
import re

from tests.support import ROOT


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
    families = {path.stem for path in (ROOT / "mienf_tf/engine/families").glob("*.py")} - {
        "table",
        "named",
    }
    constants = {
        node.value
        for name in ("queue", "comparison", "candidate")
        for node in ast.walk(ast.parse((ROOT / f"mienf_tf/engine/search/{name}.py").read_text()))
        if isinstance(node, ast.Constant)
    }
    assert len(families) > 10 and not families & constants
