"""A pose that is slightly off costs no points, and one that does not fit is named."""

from dataclasses import replace

import numpy as np
import pytest
from filming import box, film, orbit
from scipy.spatial.transform import Rotation
from support import pair_of, plane_pair, write_reference

from simfitpp_sfm import load_report
from simfitpp_sfm.hloc import triangulation
from simfitpp_sfm.options import Options
from simfitpp_sfm.synthetic import make_pair
from simfitpp_sfm.two_view.verification import verify_pair

POINTS, OFF = 200, "003.jpg"


def tilted(pose, pixels):
    return Rotation.from_rotvec([pixels / 1400, 0, 0]).as_matrix() @ pose


def triangulate(folder, change, sigma_px=0.5):
    """The number of points in each image, and all that the run says. `change` gives an image's pose as claimed."""
    scene = film(orbit(10, 8), box(POINTS, -1.5, 1.5), sigma_px=sigma_px)
    features, matches, pairs = scene.write_hloc(folder)
    claimed = replace(scene, cam_from_world={name: change(name, pose) for name, pose in scene.cam_from_world.items()})
    inputs = write_reference(claimed, folder / "reference"), folder, pairs, features, matches
    model = triangulation.main(folder / "sfm", *inputs, report=folder / "report", workers=1, progress=False)
    result = load_report(folder / "report")
    points = {image.name: image.num_points3D for image in model.images.values()}
    return points, " ".join([*result.warnings, *result.view_graph.problems])


@pytest.mark.parametrize("sigma_px", [0.15, 0.5])
@pytest.mark.parametrize("off_px", [0, 2, 3])
def test_an_image_that_is_slightly_off_keeps_its_points(tmp_path, sigma_px, off_px):
    points, said = triangulate(tmp_path, lambda name, pose: tilted(pose, off_px * (name == OFF)), sigma_px)
    assert min(points.values()) > 0.95 * POINTS
    assert "pose" not in said


@pytest.mark.parametrize("off_px", [5, 10, 100])
def test_an_image_that_is_far_off_is_named_alone(tmp_path, off_px):
    points, said = triangulate(tmp_path, lambda name, pose: tilted(pose, off_px * (name == OFF)))
    assert f"poses of 1 image do not fit the matches ({OFF!r})" in said
    assert min(number for name, number in points.items() if name != OFF) > 0.95 * POINTS


def test_when_all_poses_are_off_the_message_points_at_them(tmp_path):
    _, said = triangulate(tmp_path, lambda name, pose: tilted(pose, 6 * (int(name[:3]) * 3 % 10)))
    assert "The given poses do not fit the matches" in said
    assert "overlap" not in said


@pytest.mark.parametrize("one_centre", [False, True])
def test_a_pose_is_adjusted_unless_the_threshold_was_given(one_centre):
    pixels, truth = plane_pair(200, 0, baseline=0.0) if one_centre else make_pair(250, 0.5, 0.2, 0)
    pair = replace(pair_of(pixels), cam2_from_cam1=tilted(truth, 4))
    assert 194 <= verify_pair(pair, 1.29, Options()).num_inliers <= 201
    assert verify_pair(pair, 1.29, Options(threshold_px=1.29)).num_inliers < 30


def test_a_reversed_baseline_is_not_adjusted_away():
    pixels, truth = make_pair(250, 0.5, 0.2, 0)
    pair = replace(pair_of(pixels), cam2_from_cam1=truth * np.array([1, 1, 1, -1]))
    assert verify_pair(pair, 1.29, Options()).reason == "few_inliers"
