import doctest
import re

import pytest

from tests.support import ROOT

PAGES = [ROOT / "README.md", ROOT / "BUILD.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if ">>>" in page.read_text()], ids=lambda page: page.name
)
def test_the_examples_run(page):
    outcome = doctest.testfile(str(page), module_relative=False, encoding="utf-8")
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+\.(?:md|png|csv))[)#]", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_notice_is_documented():
    source = "".join(path.read_text() for path in (ROOT / "mienf_tf").rglob("*.py"))
    found = set(re.findall(r'(?:Notice|note)\(\s*"(\w+)"', source))
    manual = "".join(page.read_text() for page in PAGES)
    assert len(found) > 15 and {code for code in found if f"`{code}`" not in manual} == set()
