"""What is left of the coarse reconstruction after verifying, for mapping to start from."""

from typing import NamedTuple

import numpy as np

from ..geometry.poses import unit
from ..geometry.rays import pixel_rays
from ..scene import Array, Camera


class CoarsePose(NamedTuple):
    """One image's pose and intrinsics."""

    rotation: Array  # (3, 3) camera from world
    centre: Array
    camera: Camera  # that it was verified with
    log_focal: float  # this and the next are corrections to it, as in `kernels.coarse_sfm.views`
    distortion: float

    def rays(self, pixels: Array) -> Array:
        """(N, 3) in the camera's frame."""
        rays = unit(pixel_rays(self.camera, pixels))
        rays[:, :2] *= (np.exp(-self.log_focal) * (1 + self.distortion * (1 - rays[:, 2] ** 2)))[:, None]
        return rays
