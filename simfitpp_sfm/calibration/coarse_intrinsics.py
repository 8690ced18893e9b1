"""Each keypoint as a ray, by the camera as given or, for a guessed one, by a focal length that the links favour."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from ..geometry.poses import unit
from ..geometry.rays import is_spherical, is_wide, lens
from ..scene import Array, Camera
from ..view_graph.edges import Links
from .focal_from_cycles import fit_factors

ZOOMS = np.exp(np.linspace(-1.5, 1.5, 61))  # factors on a guessed focal length, from a fisheye to a long lens
LINKS_PER_IMAGE = 4
GUESSED_SLACK, TRUSTED_SLACK = (0.5, 0.3), (0.03, 0.05)  # prior deviations of a `kernels.sight.world_rays` lens
CACHED_IMAGES = 512
CLEAR_MINIMUM = 1 / 3  # of a cost between 0 and 1. Driving, flying level or orbiting leave it flat, near 3/4


class Optics:
    """Each array has an entry for each image. `zooms` are factors on the focal lengths that are guessed."""

    def __init__(self, links: Links, zooms: Array) -> None:
        cameras, wide = links.cameras, np.array([is_wide(camera) for camera in links.cameras])
        numbers = {camera: number for number, camera in enumerate(dict.fromkeys(cameras))}
        self.group = np.array([numbers[camera] for camera in cameras])  # equal cameras probably share a lens
        self.guessed = _guessed(links)
        self.slack = np.where(self.guessed[:, None], GUESSED_SLACK, np.where(wide[:, None], 0, TRUSTED_SLACK))
        zooms = np.where(self.guessed, zooms, 1.0)
        fields = np.array([camera.side / lens(camera, undistort=camera.trusted).pinhole[0] for camera in cameras])
        self.field = fields / zooms  # the longer side over the focal length
        # An image's (K, 3) unit rays.
        self.rays = lru_cache(CACHED_IMAGES)(
            lambda image: _rays(cameras[image], links.keypoints(image), float(zooms[image]))
        )


def likely_optics(links: Links, order: Array) -> Iterator[Optics]:
    """One after the other, for when a sketch fails. `order` lists the links, the most trusted first."""
    yield Optics(links, np.full(links.num_images, _zoom(links, order)))
    # Loops show a lens that single pairs leave open, as on an orbit; but look-alikes mislead them.
    if factors := fit_factors(links.scene, links.table):
        yield Optics(links, np.array([factors.get(name, 1.0) for name in links.names]))


def _guessed(links: Links) -> Array:
    """A mask of the images whose focal length is a guess, or was found not to fit."""
    calibrated = links.table.facts["calibrated"][links.rows]
    guessed = np.array([not is_wide(camera) for camera in links.cameras])
    guessed[links.ends[calibrated]] = False
    return guessed


def _zoom(links: Links, order: Array) -> float:
    """The one factor on all guessed focal lengths that makes the best links' matrices most nearly essential."""
    best = {link for each in links.by_image(order) for link in each[:LINKS_PER_IMAGE]}
    guessed, costs = _guessed(links), []
    for link in (link for link in order.tolist() if link in best and guessed[links.ends[link]].all()):
        if (fundamental := links.verdict(link).geometries[0].F) is not None:
            first, second = (lens(links.cameras[image], undistort=False).matrix for image in links.ends[link])
            scales = np.column_stack([ZOOMS, ZOOMS, np.ones_like(ZOOMS)])
            matrices = second.T @ fundamental @ first * scales[:, None, :] * scales[:, :, None]
            larger, smaller, _ = np.linalg.svd(matrices, compute_uv=False).T
            gap = (larger - smaller) / (larger + smaller)
            costs.append(gap / (gap + gap.mean() / 3 + 1e-12))  # bounded, so that each link has one vote
    if not costs or (cost := np.mean(costs, axis=0)).min() > CLEAR_MINIMUM:
        return 1.0
    return float(ZOOMS[cost.argmin()])


def _rays(camera: Camera, pixels: Array, zoom: float) -> Array:
    optics = lens(camera, undistort=camera.trusted or camera.learned)
    rays = np.full((len(pixels), 3), zoom)
    if optics.full_model is not None and is_spherical(camera) and len(pixels):
        rays = optics.full_model.cam_ray_from_img(pixels.astype(float))
    elif optics.full_model is not None and len(pixels):
        rays[:, :2] = optics.full_model.cam_from_img(pixels.astype(float))
    else:
        rays[:, :2] = (pixels - optics.pinhole[2:]) / optics.pinhole[:2]
    return unit(np.where(np.isfinite(rays).all(axis=1, keepdims=True), rays, (0, 0, 1))).astype(np.float32)
