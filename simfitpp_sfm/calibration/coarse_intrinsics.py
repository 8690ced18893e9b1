"""Each keypoint as a ray, by the camera as given or, for a guessed one, by a focal length that the edges favour."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from ..geometry.poses import unit
from ..geometry.rays import intrinsics_of, is_wide, pixel_rays
from ..scene import Array, Camera
from ..view_graph.edges import Edges
from .focal_from_cycles import fit_focal_scales

FOCAL_SCALES = np.exp(np.linspace(-1.5, 1.5, 61))  # factors on a guessed focal length, from a fisheye to a long lens
EDGES_PER_IMAGE = 4
GUESSED_SLACK, TRUSTED_SLACK = (0.5, 0.3), (0.03, 0.05)  # prior deviations of a `kernels.sight.world_rays` lens
CACHED_IMAGES = 512
CLEAR_MINIMUM = 1 / 3  # of a cost between 0 and 1. Driving, flying level or orbiting leave it flat, near 3/4


class CoarseIntrinsics:
    """Each array has an entry for each image. `focal_scales` are factors on the focal lengths that are guessed."""

    def __init__(self, edges: Edges, focal_scales: Array) -> None:
        cameras, wide = edges.cameras, np.array([is_wide(camera) for camera in edges.cameras])
        numbers = {camera: number for number, camera in enumerate(dict.fromkeys(cameras))}
        self.group = np.array([numbers[camera] for camera in cameras])  # equal cameras probably share a lens
        self.guessed = _guessed(edges)
        self.slack = np.where(self.guessed[:, None], GUESSED_SLACK, np.where(wide[:, None], 0, TRUSTED_SLACK))
        focal_scales = np.where(self.guessed, focal_scales, 1.0)
        fields = np.array(
            [camera.side / intrinsics_of(camera, undistort=camera.trusted).pinhole[0] for camera in cameras]
        )
        self.field = fields / focal_scales  # the longer side over the focal length
        # An image's (K, 3) unit rays.
        self.rays = lru_cache(CACHED_IMAGES)(
            lambda image: _rays(cameras[image], edges.keypoints(image), float(focal_scales[image]))
        )


def likely_intrinsics(edges: Edges, order: Array) -> Iterator[CoarseIntrinsics]:
    """One after the other, for when a coarse reconstruction fails. `order` lists the edges, the most trusted first."""
    yield CoarseIntrinsics(edges, np.full(edges.num_images, _focal_scale(edges, order)))
    # Loops show a lens that single pairs leave open, as on an orbit; but look-alikes mislead them.
    if scales := fit_focal_scales(edges.scene, edges.table):
        yield CoarseIntrinsics(edges, np.array([scales.get(name, 1.0) for name in edges.names]))


def _guessed(edges: Edges) -> Array:
    """A mask of the images whose focal length is a guess, or was found not to fit."""
    calibrated = edges.table.records.calibrated[edges.rows]
    guessed = np.array([not is_wide(camera) for camera in edges.cameras])
    guessed[edges.endpoints[calibrated]] = False
    return guessed


def _focal_scale(edges: Edges, order: Array) -> float:
    """The one factor on all guessed focal lengths that makes the best edges' matrices most nearly essential."""
    best = {edge for each in edges.by_image(order) for edge in each[:EDGES_PER_IMAGE]}
    guessed, costs = _guessed(edges), []
    for edge in (edge for edge in order.tolist() if edge in best and guessed[edges.endpoints[edge]].all()):
        if (fundamental := edges.geometry(edge).solutions[0].F) is not None:
            first, second = (
                intrinsics_of(edges.cameras[image], undistort=False).matrix for image in edges.endpoints[edge]
            )
            scales = np.column_stack([FOCAL_SCALES, FOCAL_SCALES, np.ones_like(FOCAL_SCALES)])
            matrices = second.T @ fundamental @ first * scales[:, None, :] * scales[:, :, None]
            larger, smaller, _ = np.linalg.svd(matrices, compute_uv=False).T
            gap = (larger - smaller) / (larger + smaller)
            costs.append(gap / (gap + gap.mean() / 3 + 1e-12))  # bounded, so that each edge has one vote
    if not costs or (cost := np.mean(costs, axis=0)).min() > CLEAR_MINIMUM:
        return 1.0
    return float(FOCAL_SCALES[cost.argmin()])


def _rays(camera: Camera, pixels: Array, focal_scale: float) -> Array:
    return unit(pixel_rays(camera, pixels) * (1, 1, focal_scale)).astype(np.float32)
