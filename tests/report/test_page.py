"""The page in headless Chromium."""

import os
import re
import shlex
import shutil
from dataclasses import replace

import numpy as np
import pytest
from support import renamed, run_cli, with_lookalike, write_database, write_photographs

from simfitpp_sfm import PairResult, learn_threshold, load_report, verify_database
from simfitpp_sfm.results.result import ViewGraph
from simfitpp_sfm.synthetic import make_scene

playwright = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
CHROMIUM = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("google-chrome")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="no chromium on the PATH; set CHROMIUM to a browser")
PHOTOGRAPH, RED = (200, 100, 50), (255, 59, 48)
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


def wait_for_colours(page, canvas, *colours):
    """Until the canvas shows each of them."""
    page.locator(canvas).first.evaluate(
        """async (canvas, colours) => {
            for (let attempt = 0; attempt < 100; attempt++) {
                const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
                const at = (i, colour) => i % 4 === 0 && colour.every((c, k) => Math.abs(data[i + k] - c) < 6);
                if (colours.every((colour) => data.some((_, place) => at(place, colour)))) return;
                await new Promise((resume) => setTimeout(resume, 50));
            }
            throw new Error("a colour is missing");
        }""",
        [list(each) for each in colours],
    )


def column(page, number):
    return page.locator(f"#pair-table td:nth-child({number})").all_text_contents()


def test_sections_answer_in_order_and_threshold_leaves_out_mapping(show, database):
    titles = [
        "Will it map?",
        "Look-alikes",
        "Check and overrule",
        "What next?",
        "What threshold, and how sure?",
        "What lens?",
    ]
    titles += ["Does one threshold fit the scene?", "Pairs"]
    page = show(verify_database(database))
    assert page.locator("h2").all_text_contents() == titles
    assert page.evaluate("[...document.images].filter(image => image.naturalWidth).length") == 5
    assert page.inner_text("#outcome .verdict") == "There are enough matches to register all 6 images."
    assert page.inner_text("#fit .verdict").startswith("Yes")
    assert not re.search("taught|teach|drawn", page.inner_text("main") + verify_database(database).summary())
    assert show(learn_threshold(database)).locator("h2").all_text_contents() == titles[3:]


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
    assert re.match(
        r"00000.jpg and 00005.jpg. Rejected as a look-alike.* contradicts 2\d\d of its 300 matches",
        page.inner_text("#evidence"),
    )
    wait_for_colours(page, "#matches", PHOTOGRAPH, RED)
    assert not page.is_visible("#no-photograph")
    page.select_option("#show", "lookalike")
    assert (*column(page, 1), *column(page, 2)) == ends
    (photographs / ends[0]).write_text("no picture")
    assert "cannot be read" in show(result).inner_text("#inspect")
    page = show(verify_database(path))
    wait_for_colours(page, "#matches", RED)
    assert "Run with --image-dir to see" in page.inner_text("#inspect")


def test_the_reconstruction_turns_and_marks_what_is_in_doubt(show, tmp_path):
    result = verify_database(
        write_database(tmp_path / "d.db", with_lookalike(make_scene(images=6), "00000.jpg", "00005.jpg"))
    )
    view = result.view | {"layouts": result.view["layouts"] * 2}
    page = show(replace(result, view=view, unfolding=replace(result.unfolding, doubtful_images=("00003.jpg",))))
    wait_for_colours(page, "canvas.scene", (31, 111, 208), (240, 140, 0), (107, 119, 133))
    pictures = "all => all.map(each => each.toDataURL())"
    before, first = page.locator("canvas.scene").evaluate_all(pictures), page.locator("canvas.scene").first
    first.drag_to(first, source_position={"x": 50, "y": 50}, target_position={"x": 200, "y": 90})
    after = page.locator("canvas.scene").evaluate_all(pictures)
    assert [one != other for one, other in zip(before, after, strict=True)] == [True, True]


def test_ticked_pairs_go_through_both_files_into_the_next_run_and_its_page(show, tmp_path, monkeypatch, capsys):
    scene = renamed(with_lookalike(make_scene(images=6), "00000.jpg", "00005.jpg"), [f"it's {k}.jpg" for k in range(6)])
    page = show(verify_database(write_database(tmp_path / "d.db", scene)))
    page.check("#pair-ticks input[value=reject]")
    page.check("#pair-ticks input[value=keep]")  # the look-alike, which the page opens with
    page.check("#pair-table tbody tr:first-child input[value=reject]")
    assert page.inner_text("#tally") == "1 to keep, 1 to reject"
    for kind in ("keep", "reject"):
        with page.expect_download() as saving:
            page.click(f"#save-{kind}")
        saving.value.save_as(tmp_path / saving.value.suggested_filename)
    monkeypatch.chdir(tmp_path)
    assert run_cli(capsys, *shlex.split(page.inner_text("#overrule-command"))[1:])[0] == 0
    again = load_report(tmp_path / "report")
    assert {(pair.image2, pair.reason) for pair in again.pairs if pair.reason} == {("it's 1.jpg", "user")}
    page = show(again)
    assert page.inner_text("#tally") == "1 to keep, 1 to reject"
    assert all(
        "--keep-pairs" in each for each in page.locator("#next pre").all_text_contents() if "simfitpp" in each[:9]
    )


def test_a_pair_that_the_page_does_not_hold_gets_a_command(show, database, tmp_path, monkeypatch, capsys):
    result = verify_database(database)
    page = show(replace(result, view=result.view | {"drawings": []}))
    page.click("#pair-table tbody tr:nth-child(2) td")
    assert f"00002.jpg. Verified: {result.pairs[1].inliers} of its 300" in page.inner_text("#evidence")
    monkeypatch.chdir(tmp_path)
    assert run_cli(capsys, *shlex.split(page.inner_text("#draw-command"))[1:])[0] == 0
    assert (tmp_path / "pair-0-2.png").exists()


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
