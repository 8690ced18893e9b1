"""Rays and their derivatives against pycolmap's projections."""

import numpy as np
import pycolmap
import pytest
from support import random_matches

from simfitpp_sfm.geometry.rays import from_colmap, view
from simfitpp_sfm.scene import MatchedPair

PIXELS = random_matches(50, np.random.default_rng(0))


def camera_of(model, params):
    return pycolmap.Camera(model=model, width=1600, height=1200, params=list(params))


def rays_of(first, second, pixels=PIXELS, trusted=True):
    return view(MatchedPair(pixels, *(from_colmap(each, trusted=trusted) for each in (first, second)), seed=0)).rays


def assert_rows_project_back(camera, rows, points):
    """A ray must land on its pixel, and a step along a derivative must move it by as much in x or in y."""
    ray, by_x, by_y = rows.reshape(3, 3, -1).transpose(0, 2, 1)
    np.testing.assert_allclose(camera.img_from_cam(ray), points, atol=1e-4)
    for derivative, axis in zip((by_x, by_y), np.eye(2), strict=True):
        speed = (camera.img_from_cam(ray + 0.01 * derivative) - camera.img_from_cam(ray)) / 0.01
        np.testing.assert_allclose(speed - axis, 0, atol=1e-3)  # the error of a one-sided difference


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("model", "params"),
    [
        ("PINHOLE", (1400, 1300, 790, 610)),
        ("SIMPLE_RADIAL", (1400, 800, 600, -0.1)),
        ("RADIAL", (1400, 800, 600, -0.1, 0.03)),
        ("OPENCV", (1400, 1300, 790, 610, -0.15, 0.05, 0.002, -0.003)),
        ("FULL_OPENCV", (1400, 1300, 790, 610, -0.15, 0.05, 0.002, -0.003, 0.01, 0.04, -0.02, 0.03)),
        ("RADIAL_FISHEYE", (1000, 800, 600, 0.03, -0.01)),
        ("OPENCV_FISHEYE", (1000, 1050, 800, 600, 0.03, -0.01, 0.004, -0.002)),
        ("FOV", (1400, 1300, 790, 610, 0.5)),  # which pycolmap unprojects
    ],
)
def test_rays_use_each_images_own_camera(model, params, order):
    first, second = (camera_of(model, params), camera_of("PINHOLE", (900, 950, 820, 570)))[::order]
    rays = rays_of(first, second)
    assert_rows_project_back(first, rays[:9], PIXELS[:, :2])
    assert_rows_project_back(second, rays[9:], PIXELS[:, 2:])


@pytest.mark.parametrize(
    ("model", "params", "reach_px"),
    [
        ("SIMPLE_RADIAL", (1000, 800, 600, -0.3), 1000 * 2 / 3 / 0.9**0.5),  # where the distortion folds back
        ("SIMPLE_RADIAL_FISHEYE", (450, 800, 600, 0), 450 * np.pi / 2),
    ],
)
def test_a_point_outside_the_models_domain_gets_a_zero_ray(model, params, reach_px):
    rays = rays_of(camera_of("PINHOLE", (1400, 1400, 800, 600)), camera_of(model, params))
    outside = np.linalg.norm(PIXELS[:, 2:] - (800, 600), axis=1) > reach_px
    assert outside.any() and np.array_equal(~rays[9:].any(axis=0), outside)
    assert rays[2].all()
