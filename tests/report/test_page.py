"""The page in headless Chromium."""

import os
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
from support import renamed, with_lookalike, write_database, write_photographs

from simfitpp_sfm import PairResult, learn_threshold, verify_database
from simfitpp_sfm.results.result import ViewGraph
from simfitpp_sfm.synthetic import make_scene

playwright = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
CHROMIUM = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("google-chrome")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="no chromium on the PATH; set CHROMIUM to a browser")
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


@pytest.fixture(scope="module")
def browser():
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=CHROMIUM, args=QUIET)


@pytest.fixture
def show(browser, tmp_path):
    """Open a result's page offline. Any script error, dialog or request for another file fails the test."""
    page, troubles = browser.new_page(offline=True), []
    page.on("pageerror", troubles.append)
    page.on("dialog", lambda dialog: (troubles.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: request.url.endswith("report.html") or troubles.append(request.url[:99]))

    def show(result, width=1200):
        page.set_viewport_size({"width": width, "height": 800})
        page.goto(result.save_report(tmp_path / "report").as_uri())
        page.wait_for_selector("#pair-table tbody tr")
        return page

    yield show
    page.close()
    assert not troubles


def column(page, number):
    return page.locator(f"#pair-table td:nth-child({number})").all_text_contents()


def test_sections_answer_in_order_and_threshold_leaves_out_mapping(show, database):
    titles = ["Will it map?", "Look-alikes", "What next?", "What threshold, and how sure?", "What lens?"]
    titles += ["Does one threshold fit the scene?", "Pairs"]
    page = show(verify_database(database))
    assert page.locator("h2").all_text_contents() == titles
    assert page.evaluate("[...document.images].filter(image => image.naturalWidth).length") == 5
    assert page.inner_text("#outcome .verdict") == "All 6 images should register."
    assert page.inner_text("#fit .verdict").startswith("Yes")
    assert not re.search("taught|teach|drawn", page.inner_text("main") + verify_database(database).summary())
    assert show(learn_threshold(database)).locator("h2").all_text_contents() == titles[2:]


def test_lookalikes_are_shown_by_name_and_picture_with_what_changed(show, tmp_path):
    ends, photographs = ("00000.jpg", "00005.jpg"), tmp_path / "images"
    path = write_database(tmp_path / "castle.db", with_lookalike(make_scene(images=6), *ends))
    before = verify_database(path, lookalike_test=False).to_dict()["num_inliers"]
    result = verify_database(path, image_dir=write_photographs(photographs, ends))
    page = show(result)
    assert (page.inner_text("h1"), page.inner_text("#involved")) == ("castle", "00000.jpg (1), 00005.jpg (1)")
    after = result.to_dict()["num_inliers"]
    assert page.locator("#changes td").all_text_contents() == [
        *("Pairs", "15", "14", "Inliers", f"{before:,}", f"{after:,}", "Images connected", "6", "6")
    ]
    assert page.locator("#lookalikes img").evaluate_all("all => all.map(each => each.naturalWidth)") == [320, 320]
    page.select_option("#show", "lookalike")
    assert (*column(page, 1), *column(page, 2)) == ends
    (photographs / ends[0]).write_text("no picture")
    assert "Cannot be read" in show(result).inner_text("#lookalikes")
    assert "Run with --image-dir to see" in show(verify_database(path)).inner_text("#lookalikes")


@pytest.mark.parametrize("outliers", [0.4, 1.0])
def test_page_fits_a_phone_and_a_fallback_is_not_called_learned(show, tmp_path, outliers):
    scene = renamed(make_scene(images=4, outliers=outliers), [f"{'long_name' * 12}{index}.jpg" for index in range(4)])
    page = show(result := verify_database(write_database(tmp_path / "d.db", scene)), width=360)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    for key in ("inliers", "reason"):
        box = page.locator(f"th[data-key={key}]").bounding_box()
        assert 0 < box["x"] < box["x"] + box["width"] <= 360
    text = page.inner_text("main")
    assert all(text.count(each) == 1 for each in (*result.warnings, *result.view_graph.problems) if "long_" not in each)
    assert ("Nothing could be learned" in text) == ("Mapping will fail" in text) == (outliers == 1)


def test_table_sorts_filters_and_pages(show, tmp_path):
    result = verify_database(write_database(tmp_path / "d.db", make_scene(images=14, matches=200)))
    page = show(result)
    page.click("th[data-key=inliers]")
    page.click("th[data-key=inliers]")
    inliers = sorted((pair.inliers for pair in result.pairs), reverse=True)
    assert list(map(int, column(page, 5))) == inliers[:50]
    page.click("#following")
    assert list(map(int, column(page, 5))) == inliers[50:]
    page.fill("#search", "00013")
    assert column(page, 2) == ["00013.jpg"] * 13
    page.select_option("#show", "rejected")
    assert len(column(page, 2)) == sum(pair.image2 == "00013.jpg" and not pair.inliers for pair in result.pairs) > 0


def test_hostile_names_stay_text(show, tmp_path):
    names = ["</script><script>alert(1)</script>", "<img src=x onerror=alert(2)>", "<!--<script>", "{{ 7*7 }}\u2028$^$"]
    page = show(verify_database(write_database(tmp_path / "d.db", renamed(make_scene(images=4, outliers=1.0), names))))
    assert set(column(page, 1) + column(page, 2)) == set(names)
    assert names[1] in page.inner_text("#mapping")
    assert page.locator("script").count() == 2


@pytest.mark.parametrize(("images", "whole"), [(5000, True), (100_001, False)])
def test_100000_pairs_stay_under_5_mb(show, database, tmp_path, images, whole):
    rng = np.random.default_rng(0)
    names = tuple(sorted(f"{rng.bytes(24).hex()}.jpg" for _ in range(images)))
    numbers = rng.uniform(15, 3000, (100_000, 5)).tolist()
    pairs = tuple(
        PairResult(
            names[k % images],
            names[(k + 1 + k // images) % images],
            "verified",
            int(a + b),
            int(a),
            "calibrated",
            None,
            1.5,
            c / 999,
            k,
            -d,
            e / 99,
        )
        for k, (a, b, c, d, e) in enumerate(numbers)
    )
    graph = ViewGraph((tuple(range(images)),), (), 9, True, ())
    page = show(replace(verify_database(database), images=names, pairs=pairs, view_graph=graph))
    assert (tmp_path / "report" / "report.html").stat().st_size < 5_000_000
    assert (
        page.inner_text("#position").endswith("of 100,000")
        == whole
        != ("pairs.csv has them all" in page.inner_text("#pairs"))
    )
    page.click("th[data-key=inliers]")
    shown = int(page.inner_text("#position").split()[-1].replace(",", ""))
    assert list(map(int, column(page, 5))) == sorted(pair.inliers for pair in pairs[:shown])[:50]
