"""Each keypoint as a ray, by the camera as given or, for a guessed one, by a focal length that the links favour."""

from dataclasses import dataclass

import numpy as np

from ...scene import Array, Camera
from ...two_view.rays import is_spherical, is_wide, lens
from ..links import Links
from .vectors import unit

ZOOMS = np.exp(np.linspace(-1.5, 1.5, 61))  # factors on a guessed focal length, from a fisheye to a long lens
LINKS_PER_IMAGE = 4
CLEAR_MINIMUM = 1 / 3  # of a cost between 0 and 1. Driving, flying level or orbiting leave it flat, near 3/4


@dataclass(frozen=True)
class Optics:
    rays: list[Array]  # (K, 3) unit rays for each image
    field: Array  # (N,) the longer side over the focal length
    guessed: Array  # (N,) whether the lens may be corrected
    group: Array  # (N,) equal for images with the same camera parameters, which probably share a lens

    @classmethod
    def of(cls, links: Links, order: Array) -> "Optics":
        """`order` lists the links, the most trusted first."""
        numbers = {camera: number for number, camera in enumerate(dict.fromkeys(links.cameras))}
        group = np.array([numbers[camera] for camera in links.cameras])
        guessed = np.array([not camera.trusted for camera in links.cameras])
        calibrated = np.array([verdict.calibrated for verdict in links.verdicts], bool)
        guessed |= ~np.isin(np.arange(links.num_images), links.ends[calibrated])  # trusted, but found not to fit
        guessed &= ~np.array([is_wide(camera) for camera in links.cameras])
        zooms = np.where(guessed, _zoom(links, order, guessed), 1.0)
        return cls(
            [_rays(camera, links.keypoints(image), zooms[image]) for image, camera in enumerate(links.cameras)],
            np.array([camera.side / lens(camera, undistort=camera.trusted).pinhole[0] for camera in links.cameras])
            / zooms,
            guessed,
            group,
        )


def _zoom(links: Links, order: Array, guessed: Array) -> float:
    """The one factor on all guessed focal lengths that makes the best links' matrices most nearly essential."""
    best = {link for each in links.by_image(order) for link in each[:LINKS_PER_IMAGE]}
    costs = []
    for link in (link for link in order.tolist() if link in best and guessed[links.ends[link]].all()):
        if (fundamental := links.verdicts[link].geometries[0].F) is not None:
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
    optics = lens(camera, undistort=camera.trusted)
    rays = np.full((len(pixels), 3), zoom)
    if optics.full_model is not None and is_spherical(camera) and len(pixels):
        rays = optics.full_model.cam_ray_from_img(pixels.astype(float))
    elif optics.full_model is not None and len(pixels):
        rays[:, :2] = optics.full_model.cam_from_img(pixels.astype(float))
    else:
        rays[:, :2] = (pixels - optics.pinhole[2:]) / optics.pinhole[:2]
    return unit(np.where(np.isfinite(rays).all(axis=1, keepdims=True), rays, (0, 0, 1))).astype(np.float32)
