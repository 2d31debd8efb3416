import doctest
import re

import pytest

import mienf_tf
from tests.support import ROOT

PAGES = [ROOT / "README.md", ROOT / "BUILD.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if ">>>" in page.read_text()], ids=lambda page: page.name
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outcome = doctest.testfile(str(page), module_relative=False, encoding="utf-8")
    assert outcome.attempted and not outcome.failed
    shown = set(re.findall(r"\((?:docs/)?pictures/(\w+\.png)\)", page.read_text()))
    assert shown == {path.name for path in tmp_path.glob("*.png")}


def test_every_notice_is_documented():
    source = "".join(path.read_text() for path in (ROOT / "mienf_tf").rglob("*.py"))
    found = set(re.findall(r'(?:Notice|note)\(\s*"(\w+)"', source))
    manual = "".join(page.read_text() for page in PAGES)
    assert len(found) > 15 and {code for code in found if f"`{code}`" not in manual} == set()


def test_the_api_page_has_every_public_name():
    listed = re.findall(r"^::: .*\.(\w+)$", (ROOT / "docs/api.md").read_text(), re.MULTILINE)
    assert set(mienf_tf.__all__) <= set(listed)
