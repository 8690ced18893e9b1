"""Generated scenes in which it is known which matches join two copies."""

import json
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pycolmap
import pytest
from filming import film, pose_at, surroundings, verified, with_focal
from support import degrees_apart, geometries, run_cli, with_lookalike, write_database

from simfitpp_sfm import load_report, verify_database
from simfitpp_sfm.scene import Camera
from simfitpp_sfm.synthetic import make_scene, repeats
from simfitpp_sfm.synthetic.world import CAMERA, capture

GUESS = Camera.guess(*CAMERA.size)
CAMERAS = pytest.mark.parametrize("camera", [CAMERA, GUESS], ids=["trusted", "guessed"])
WORLDS = {
    "two copies": repeats.two_copies,
    "row": partial(repeats.row_of_copies, copies=4),
    "tower": partial(repeats.tower, sides=4, views=32),
    "tower without a background": partial(repeats.tower, views=36, ground=0, marks=60),
    "perfect tower": partial(repeats.tower, views=32, ground=0),
    "no way between": partial(repeats.two_copies, views_between=0),
}


@cache
def scene_of(name):
    return capture(WORLDS[name]())


def true_shares(path, scene):
    """For each pair with inliers, the share of them that are true."""
    with pycolmap.Database.open(str(path)) as database:
        ids = {image.name: image.image_id for image in database.read_all_images()}
        inliers = {(a, b): database.read_two_view_geometry(ids[a], ids[b]).inlier_matches for a, b in scene.matches}
    return {pair: scene.is_true(*pair, found).mean() for pair, found in inliers.items() if len(found)}


def before_and_after(tmp_path, scene, camera=CAMERA):
    """The true shares without and with the look-alike test, and the result with it."""
    path = write_database(tmp_path / "d.db", scene, camera)
    assert verify_database(path, lookalike_test=False).unfolding is None
    before, result = true_shares(path, scene), verify_database(path)
    return before, true_shares(path, scene), result


def true_pairs(shares):
    return {pair for pair, share in shares.items() if share >= 0.5}


@CAMERAS
@pytest.mark.parametrize("name", list(WORLDS)[:4])
def test_false_pairs_go_and_true_ones_stay(tmp_path, name, camera):
    before, after, result = before_and_after(tmp_path, scene_of(name), camera)
    assert len(before) - len(true_pairs(before)) > 50
    assert min(after.values()) > 0.5
    assert len(true_pairs(before) - after.keys()) <= 0.02 * len(true_pairs(before))
    assert len(result.view_graph.components) == 1
    assert result.unfolding.outcome == "arranged"
    assert result.unfolding.rejected_pairs == result.to_dict()["rejections"]["lookalike"]


def test_a_pair_whose_strongest_geometry_is_the_copy_keeps_its_true_matches(tmp_path):
    before, after, result = before_and_after(tmp_path, scene_of("row"))
    rescued = [pair for pair in after if before[pair] < 0.5]
    assert result.unfolding.revised_pairs >= len(rescued) >= 10
    assert min(after[pair] for pair in rescued) > 0.95


@pytest.mark.parametrize("lookalike_test", [True, False])
def test_the_mapper_builds_both_copies_only_after_unfolding(tmp_path, lookalike_test):
    scene = scene_of("two copies")
    verify_database(path := write_database(tmp_path / "d.db", scene, CAMERA), lookalike_test=lookalike_test)
    options = dict(random_seed=0, num_threads=1, extract_colors=False, ba_refine_focal_length=False)
    model = pycolmap.incremental_mapping(str(path), str(tmp_path), str(tmp_path), options)[0]
    images = list(model.images.values())
    to_world = [image.cam_from_world().matrix()[:, :3].T @ scene.cam_from_world[image.name][:, :3] for image in images]
    assert len(images) == len(scene.keypoints)
    assert (max(degrees_apart(to_world[0], each) for each in to_world) < 1) == lookalike_test


@CAMERAS
def test_retrieval_pairs_suffice(tmp_path, camera):
    scene = scene_of("tower")
    ranked = sorted(scene.matches, key=lambda pair: -len(scene.matches[pair]))
    best = {pair for name in scene.keypoints for pair in [each for each in ranked if name in each][:10]}
    scene = replace(scene, matches={pair: scene.matches[pair] for pair in sorted(best)})
    before, after, _ = before_and_after(tmp_path, scene, camera)
    assert len(before) > 1.5 * len(after)
    assert after.keys() == true_pairs(after) >= true_pairs(before)


@CAMERAS
@pytest.mark.parametrize("twins", [False, True], ids=["honest", "with twins"])
@pytest.mark.parametrize("distortion", [-0.2, 0.15])
def test_a_loop_closes_however_far_it_has_drifted(tmp_path, camera, twins, distortion):
    scene = capture(repeats.block(views=48, twins=twins), distortion=distortion)
    before, after, result = before_and_after(tmp_path, scene, camera)
    assert after.keys() == true_pairs(before)
    assert (len(before) > len(after)) == twins
    assert (result.unfolding.outcome, result.unfolding.doubtful_images) == ("arranged" if twins else "no_sign", ())


@pytest.mark.parametrize("name", ["perfect tower", "no way between"])
def test_what_cannot_be_decided_stays_whole_and_is_told(tmp_path, name):
    scene = scene_of(name)
    if name == "no way between":  # nor any true pair between the copies
        group = {name: index // 9 for index, name in enumerate(scene.cam_from_world)}
        found = {
            (a, b): each if group[a] == group[b] else each[~scene.is_true(a, b, each)]
            for (a, b), each in scene.matches.items()
        }
        scene = replace(scene, matches=found)
    result = verify_database(write_database(tmp_path / "d.db", scene, CAMERA))
    doubtful = result.unfolding.doubtful_images
    assert len(result.view_graph.components) == 1
    assert len(doubtful) >= 9
    assert f"{len(doubtful)} images in doubt" in result.summary()
    assert any(doubtful[0] in warning for warning in result.warnings)
    assert result.unfolding.deciding_pairs
    for pair in result.unfolding.deciding_pairs[:2]:
        assert "({!r}, {!r})".format(*pair) in "".join(result.warnings)
        assert not set(pair).isdisjoint(doubtful)


def test_matches_too_weak_to_check_are_left_as_they_are_and_no_copy_is_blamed(tmp_path):
    """Each pair has keypoints of its own, so no point ties three images."""
    scene = with_lookalike(make_scene(images=8, window=2), "00000.jpg", "00007.jpg")
    size = max(map(len, scene.keypoints.values()))
    keypoints = {name: np.resize(each, (size, 2)) for name, each in scene.keypoints.items()}
    keypoints = {name: np.tile(each, (len(scene.matches), 1)) for name, each in keypoints.items()}
    matches = {pair: each + number * size for number, (pair, each) in enumerate(scene.matches.items())}
    scene = replace(scene, keypoints=keypoints, matches=matches)
    result = verify_database(write_database(tmp_path / "d.db", scene))
    verify_database(write_database(tmp_path / "plain.db", scene), lookalike_test=False)
    assert geometries(tmp_path / "d.db") == geometries(tmp_path / "plain.db")
    assert (result.unfolding.outcome, result.unfolding.doubtful_images) == ("undecided", ())
    assert "too weak to check" in result.summary()
    assert not any(word in text for word in ("duplicate", "copies") for text in (result.summary(), *result.warnings))


def test_names_ids_and_workers_do_not_matter(tmp_path):
    scene = scene_of("two copies")
    for workers in (1, 3):
        verify_database(write_database(tmp_path / f"{workers}.db", scene, GUESS), workers=workers)
    assert geometries(tmp_path / "1.db") == geometries(tmp_path / "3.db")
    new = {name: f"{99 - index}.png" for index, name in enumerate(scene.cam_from_world)}
    other = replace(
        scene,
        keypoints={new[name]: points for name, points in scene.keypoints.items()},
        matches={(new[a], new[b]): each for (a, b), each in scene.matches.items()},
        point_ids={new[name]: ids for name, ids in scene.point_ids.items()},
    )
    verify_database(write_database(tmp_path / "other.db", other, GUESS, ids=range(500, 500 - len(new), -1)))
    kept = {(new[a], new[b]) for a, b in true_shares(tmp_path / "1.db", scene)}
    assert len(kept ^ true_shares(tmp_path / "other.db", other).keys()) <= 2  # a pair's random draws follow its names


def test_the_findings_reach_json_summary_and_report(tmp_path, capsys):
    path = write_database(tmp_path / "d.db", scene_of("two copies"), CAMERA)
    _, out, err = run_cli(capsys, "verify", "--database", path, "--json", "--report", tmp_path / "report")
    found, loaded = json.loads(out)["unfolding"], load_report(tmp_path / "report")
    assert (found["outcome"], found["doubtful_images"]) == ("arranged", [])
    assert found == loaded.to_dict()["unfolding"]
    sentence = f"duplicate structure: {found['rejected_pairs']} pairs rejected"
    assert sentence in loaded.summary()
    assert sentence in (tmp_path / "report" / "report.html").read_text()
    assert "Arranging" in err
    _, out, _ = run_cli(capsys, "verify", "--database", path, "--json", "--no-lookalike-test")
    assert json.loads(out)["unfolding"] is None


def test_stored_lookalikes_that_must_be_kept_are_told(tmp_path):
    scene, pairs = scene_of("two copies"), tmp_path / "pairs.txt"
    path = write_database(tmp_path / "d.db", scene, CAMERA)
    pairs.write_text("".join(f"{a} {b}\n" for a, b in scene.matches if a != "00000.jpg"))
    verify_database(path, pairs=pairs, lookalike_test=False)
    result = verify_database(path, keep_existing=True)
    assert min(share for (a, _), share in true_shares(path, scene).items() if a == "00000.jpg") > 0.5
    assert any("may fold the 3D model" in warning for warning in result.warnings)


def with_odd_images(scene):
    """One image without keypoints, one that repeats another exactly, and a second part that nothing links."""
    first, other = next(iter(scene.keypoints)), capture(repeats.block(seed=1, views=12), window=1)
    keypoints = scene.keypoints | {"empty": np.zeros((0, 2)), "same": scene.keypoints[first]}
    matches = scene.matches | {(first, "same"): np.arange(len(keypoints["same"])).repeat(2).reshape(-1, 2)}
    keypoints |= {f"far/{name}": points for name, points in other.keypoints.items()}
    matches |= {(f"far/{a}", f"far/{b}"): each for (a, b), each in other.matches.items()}
    keypoints[first] = np.vstack([keypoints[first], [[np.nan, np.nan], [-1e5, 1e5]]])
    return replace(scene, keypoints=keypoints, matches=matches)


@CAMERAS
@pytest.mark.filterwarnings("error")
def test_odd_images_do_not_stand_in_the_way(tmp_path, camera):
    scene = scene_of("two copies")
    verify_database(path := write_database(tmp_path / "d.db", with_odd_images(scene), camera))
    assert min(true_shares(path, scene).values()) > 0.5


def test_a_fisheye_is_unfolded_too(tmp_path):
    scene, fisheye = scene_of("two copies"), Camera("OPENCV_FISHEYE", 1024, 768, (*CAMERA.params, 0, 0, 0, 0), True)

    def bent(pixels):
        offsets = (pixels + 0.5 - CAMERA.params[2:]) / CAMERA.params[0]
        radii = np.linalg.norm(offsets, axis=1, keepdims=True)
        return offsets * np.arctan(radii) / radii * CAMERA.params[0] + CAMERA.params[2:] - 0.5

    scene = replace(scene, keypoints={name: bent(pixels) for name, pixels in scene.keypoints.items()})
    before, after, _ = before_and_after(tmp_path, scene, fisheye)
    assert min(before.values()) < 0.5 < min(after.values())


@CAMERAS
def test_a_false_pair_on_keypoints_of_its_own_places_no_image(scene, tmp_path, camera):
    ends, camera = ("00000.jpg", "00005.jpg"), scene.camera if camera.trusted else Camera.guess(*scene.camera.size)
    result = verify_database(write_database(tmp_path / "d.db", with_lookalike(scene, *ends), camera))
    assert [(pair.image1, pair.image2) for pair in result.pairs if pair.reason] == [ends]


def test_a_very_wide_guessed_lens_is_no_sign_of_doubt(tmp_path):
    poses = [pose_at((step, 0, 0.2 * step**2), yaw) for step in range(3) for yaw in range(0, 360, 60)]
    result, _ = verified(film(poses, surroundings(1000), with_focal(350)), tmp_path, Camera.guess(1600, 1200))
    assert (result.unfolding.rejected_pairs, result.unfolding.doubtful_images) == (0, ())


@CAMERAS
def test_a_scene_without_duplicates_is_not_changed(scene, tmp_path, camera):
    camera = scene.camera if camera.trusted else Camera.guess(*scene.camera.size)
    verify_database(write_database(tmp_path / "plain.db", scene, camera), lookalike_test=False)
    result = verify_database(write_database(tmp_path / "d.db", scene, camera))
    assert (result.unfolding.outcome, result.unfolding.moving, result.warnings) == ("no_sign", False, ())
    assert geometries(tmp_path / "plain.db") == geometries(tmp_path / "d.db")
