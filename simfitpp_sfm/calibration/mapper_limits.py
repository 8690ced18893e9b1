"""What COLMAP's incremental mapper and its triangulator ask of a camera. They pass over one that is "bogus"."""

from collections.abc import Iterable

import numpy as np

from ..geometry.rays import is_spherical, to_colmap
from ..scene import Camera

# Their defaults, by the names of their options. The ratio is to the longer image side.
MIN_FOCAL_LENGTH_RATIO, MAX_FOCAL_LENGTH_RATIO, MAX_EXTRA_PARAM = 0.1, 10.0, 1.0
ROOM = 2.0  # the factor by which a widened limit clears a camera, since the mapper refines it


def wider_limits(cameras: Iterable[Camera]) -> dict[str, float]:
    """The mapper's options that it needs to accept these cameras. Empty if its defaults do."""
    ratios, extras = [1.0], [0.0]
    for camera in {each for each in cameras if not is_spherical(each)}:
        model = to_colmap(camera)
        ratios += [
            camera.params[index] / camera.side for index in model.focal_length_idxs() if camera.params[index] > 0
        ]
        extras += [abs(camera.params[index]) for index in model.extra_params_idxs()]
    wanted = {
        "min_focal_length_ratio": min(ratios) < MIN_FOCAL_LENGTH_RATIO and min(ratios) / ROOM,
        "max_focal_length_ratio": max(ratios) > MAX_FOCAL_LENGTH_RATIO and max(ratios) * ROOM,
        "max_extra_param": max(extras) > MAX_EXTRA_PARAM and max(extras) * ROOM,
    }
    return {name: float(f"{value:.2g}") for name, value in wanted.items() if value}


def is_usable(camera: Camera) -> bool:
    """Whether the mapper's defaults accept it, and its distortion can be undone out to the image's corners."""
    model, corners = to_colmap(camera), np.array([(0, 0), (0, 1), (1, 0), (1, 1)], float) * camera.size
    if model.has_bogus_params(MIN_FOCAL_LENGTH_RATIO, MAX_FOCAL_LENGTH_RATIO, MAX_EXTRA_PARAM):
        return False
    rays = np.column_stack([model.cam_from_img(corners), np.ones(4)])
    on_own_side = np.sign(rays[:, :2]) == np.sign(corners - (model.principal_point_x, model.principal_point_y))
    return bool(on_own_side.all() and np.abs(model.img_from_cam(rays) - corners).max() < 1)
