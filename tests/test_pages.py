"""The pages, as a browser shows them to someone who has never heard of a nat."""

import base64
import re
import shutil
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright
from scipy import special

from mienf_tf.cli import arguments, pages

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ROWS = 800
A, B, C, D, E = np.random.default_rng(0).normal(size=(5, ROWS))
CHANCE, GRADE = special.ndtr(E), np.array(["medium", "high", "low"])[np.arange(ROWS) % 3]
HOSTILE = '<img src="http://127.0.0.1:9/x" onerror="document.title=1">' + "long" * 30


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    assert chromium, "Install Chromium, as `make test` does on Debian."
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def opened(browser, tmp_path):
    """Makes a page and opens it. It must ask for nothing, and keep its bars at any width."""

    def open_page(command, tables, *flags):
        paths = [str(tmp_path / f"{k}.csv") for k in range(len(tables))]
        for table, path in zip(tables, paths, strict=True):
            pd.DataFrame(table).to_csv(path, index=False)
        words = [*paths, *flags, f"--output={tmp_path}/page.html"]
        getattr(pages, command)(*arguments.parse(command, words))
        page, asked = browser.new_page(), []
        page.on("request", lambda request: asked.append(request.url))
        page.goto((tmp_path / "page.html").as_uri())
        for width, medium in ((360, "screen"), (700, "print"), (1280, "screen")):
            page.set_viewport_size({"width": width, "height": 800})
            page.emulate_media(media=medium)
            assert page.evaluate("document.documentElement.scrollWidth") == width
            assert min(bar.bounding_box()["width"] for bar in page.locator("svg.bar").all()) > 30
        assert {url.split(":")[0] for url in asked} <= {"file", "data"}
        assert not page.locator("details").count()
        assert page.evaluate("[...document.images].every(image => image.naturalWidth)")
        return page

    return open_page


def text(page, selector):
    return " ".join(" ".join(page.locator(selector).all_inner_texts()).split())


def figures(page):
    sources = page.evaluate("[...document.images].map(image => image.src)")
    return [
        " ".join(ElementTree.fromstring(base64.b64decode(s.split(",")[1])).itertext())
        for s in sources
    ]


def test_a_report_on_who_leaves(opened):
    left = special.expit(-2 * A + 1.5 * (GRADE == "low") + 1.5 * B - 2.5) > CHANCE
    table = {
        "mood": A,
        "mood again": A + D / 5,
        "grade": np.where(np.arange(ROWS) == 5, "SECRET", GRADE),
        "hired": pd.Timestamp("2015") + pd.to_timedelta(np.round(400 * B), "D"),
        "region": "north",
        "reason": np.where(left & (C > -0.3), np.where(D > 0, "pay", "boss"), ""),
        "left": np.where(left, "yes", "no"),
    }
    page = opened("report", [table], "--target=left")
    first, lines = text(page, ".lead"), text(page, ".item")
    assert first.startswith("Likely leak: reason") and "reason" not in lines
    assert f"“yes” in {left.mean():.0%}" in text(page, "body") and "nat" not in first + lines
    assert re.search(r"\d\d% of the uncertainty", first)
    assert re.search(r"mood \d+% The higher it is, the less often left is “yes”", lines)
    assert "most often “yes” for low" in lines and "Overlaps with mood" in lines
    assert page.locator(".item").last.bounding_box()["y"] < 800
    assert re.search("low.*medium.*high", text(page, "figure table"))
    assert "SECRET" not in page.content() and any("2015" in each for each in figures(page))


def test_bands_and_a_near_copy_of_a_number_are_leaks(opened):
    y = A + B
    table = {
        "a": np.where(C > 1.5, np.nan, A),
        "bands": np.digitize(y, [-1, 0, 1]),
        "copy": y + 0.2 * D,
        "y": y,
    }
    page = opened("report", [table], "--target=y", "--missing=drop")
    assert re.findall(r"Likely leak: (\w+)", text(page, ".lead")) == ["bands", "copy"]
    assert re.search(r"account for [45]\d% of the variation", text(page, ".lead"))
    assert f"{np.sum(C <= 1.5)} rows were used, and {np.sum(C > 1.5)} were dropped" in text(
        page, "body"
    )


def test_a_pair_is_named_and_names_stay_text_and_in_order(opened):
    y = np.where((A > 0) ^ (B > 0) ^ (CHANCE < 0.05), "</svg><script>", "no")
    page = opened("report", [{"الأول": A > 0, HOSTILE: B > 0, "c\x01": C, "y": y}], "--target=y")
    assert {"الأول", HOSTILE} <= set(page.locator(".lead bdi").all_inner_texts())
    assert "matters together with" in text(page, ".item") and "c\\x01" in text(page, "body")


def test_a_warning_is_said_once_in_words_and_shows_no_cell(opened):
    words = np.where(np.arange(ROWS) == 3, "LOW", GRADE)
    page = opened(
        "report",
        [{"a": A.cumsum(), "b": B.cumsum(), "grade": words, "y": C.cumsum()}],
        "--target=y",
    )
    said = text(page, "#warnings + ul")
    assert said.count("--order=series") == 1 and "grade" in said and "LOW" not in page.content()
    assert not re.search(r'\w_\w|`|="', said)


def test_drift_says_what_changed_and_how(opened):
    table = pd.DataFrame(
        {"price": 100 + 10 * A, "grade": GRADE, "same": B, "gone": C, "no": range(5001, 5801)}
    )
    after = table[400:].drop(columns="gone").assign(price=lambda t: t.price + 10)
    page = opened("drift", [table[:400], after])
    first = text(page, ".lead")
    assert "Missing from the later table: gone" in first and "What changed: price." in first
    assert "no (a counter)" in first and "nat" not in first
    moved = re.search(r"rose from about ([\d.]+) to ([\d.]+)\.", text(page, ".item"))
    np.testing.assert_allclose([*map(float, moved.groups())], [100, 110], atol=1.5)
    assert "Before After" in text(page, "figure")


def test_a_target_that_never_varies_is_said_to(opened):
    page = opened("report", [{"a": A, "b": B, "y": -54.5}], "--target=y")
    assert "y never varies" in text(page, ".lead")


def test_a_verdict_is_no_surer_than_its_interval(opened):
    walk = np.cumsum(A)
    lead = text(opened("report", [{"a": walk, "y": np.cumsum(B) + walk}], "--target=y"), ".lead")
    assert re.search(r"is (hardly|slightly) to \w+", lead) or "No column was found" in lead
