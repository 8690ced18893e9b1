"""Rays and their derivatives against pycolmap's projections."""

import numpy as np
import pycolmap
import pytest
from support import random_matches

from simfitpp_sfm.two_view.rays import _STEP_PX, _set_rays, pinhole_rays

PIXELS = random_matches(50, np.random.default_rng(0))


def camera_of(model, params):
    return pycolmap.Camera(model=model, width=1600, height=1200, params=list(params))


def unprojected(camera, points):
    """What `_set_rays` takes: the rays at the points, a step to their right and a step below them."""
    stacked = np.vstack([points, points + (_STEP_PX, 0), points + (0, _STEP_PX)])
    return np.column_stack([camera.cam_from_img(stacked), np.ones(len(stacked))])


def assert_rows_project_back(camera, rows, points):
    """A ray must land on its pixel, and a step along a derivative must move it by as much in x or in y."""
    ray, by_x, by_y = rows.reshape(3, 3, -1).transpose(0, 2, 1)
    np.testing.assert_allclose(camera.img_from_cam(ray), points, atol=1e-4)
    for derivative, axis in zip((by_x, by_y), np.eye(2), strict=True):
        speed = (camera.img_from_cam(ray + 0.01 * derivative) - camera.img_from_cam(ray)) / 0.01
        np.testing.assert_allclose(speed - axis, 0, atol=1e-3)  # the error of a one-sided difference


def test_pinhole_rays_use_each_images_own_camera():
    first, second = (1400.0, 1300.0, 790.0, 610.0), (900.0, 950.0, 820.0, 570.0)
    rays = pinhole_rays(PIXELS, first, second)
    assert_rows_project_back(camera_of("PINHOLE", first), rays[:9], PIXELS[:, :2])
    assert_rows_project_back(camera_of("PINHOLE", second), rays[9:], PIXELS[:, 2:])


@pytest.mark.parametrize("first_row", [0, 9])
@pytest.mark.parametrize(
    ("model", "params"),
    [
        ("SIMPLE_RADIAL", (1400, 800, 600, -0.1)),
        ("OPENCV", (1400, 1300, 790, 610, -0.15, 0.05, 0.002, -0.003)),
        ("OPENCV_FISHEYE", (1000, 1050, 800, 600, 0.03, -0.01, 0, 0)),
    ],
)
def test_distorted_rays_fill_one_images_rows(model, params, first_row):
    camera, points, rays = camera_of(model, params), PIXELS[:, :2], np.zeros((18, 50))
    _set_rays(rays, first_row, unprojected(camera, points))
    assert_rows_project_back(camera, rays[first_row : first_row + 9], points)
    assert not rays[9 - first_row : 18 - first_row].any()


def test_a_point_or_neighbour_that_cannot_be_unprojected_gets_a_zero_ray():
    directions, rays = unprojected(camera_of("PINHOLE", (1400, 1400, 800, 600)), PIXELS[:, :2]), np.ones((18, 50))
    directions[[3, 50 + 7, 100 + 11], 0] = np.nan
    _set_rays(rays, 9, directions)
    assert np.flatnonzero(~rays[9:].any(axis=0)).tolist() == [3, 7, 11]
    assert (rays[:9] == 1).all()
