"""Look for a reason to doubt a model that was built the fast way. Each is returned as the end of a sentence."""

from collections.abc import Collection, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from ..errors import count, examples
from ..geometry.graphs import spanning_forest
from ..geometry.poses import dot, unit
from ..geometry.rays import from_colmap, pixel_rays
from ..io.colmap.inliers import Inliers
from ..scene import Array
from .refinement import LOSS_SCALE

SAMPLES = 16  # of each pair's inliers
# The median point's error may reach either of these: so many sigmas, of which noise alone gives one; or this share of
# the mapper's limit, which a rolling shutter or too simple a camera model also gives the plain mapper.
MOST_ERROR, USUAL_ERROR = 3.0, 0.3
MOST_DISAGREEING = 0.1  # of all inliers. Verifying has left far fewer false ones
# So many neighbouring images, each with so many times the usual error, make a kink. Blur and a rolling shutter come
# and go from frame to frame.
KINK_IMAGES, KINK_ERROR = 5, 2.0


class EpipolarErrors(NamedTuple):
    """Of some inliers of each pair within a model, under the model's poses."""

    names: Sequence[str]  # of the images, also those outside the model
    endpoints: Array  # (P, 2) places among those
    sizes: Array  # (P,) of the pairs
    errors_px: Array  # (P, SAMPLES)

    def by_image(self, values: Array) -> Array:
        """The mean of the pairs' values (P,) over each image's inliers. Zero for an image outside the model."""
        sums, sizes = (
            np.bincount(self.endpoints.ravel(), each.repeat(2), len(self.names))
            for each in (values * self.sizes, self.sizes)
        )
        return np.asarray(sums / np.maximum(sizes, 1))


def epipolar_errors(model: Any, inliers: Inliers) -> EpipolarErrors:
    """Sampson errors between rays, so that they hold for every camera model."""
    posed, sizes = np.isin(inliers.image_ids, list(model.reg_image_ids())), np.diff(inliers.starts)
    pairs = np.flatnonzero(posed[inliers.endpoints].all(axis=1) & (sizes > 0))
    nodes = inliers.nodes[inliers.starts[pairs, None] + np.arange(SAMPLES) * sizes[pairs, None] // SAMPLES]
    needed, places = np.unique(nodes, return_inverse=True)
    rays, centres, focals_px = np.empty((len(needed), 3)), np.zeros((len(posed), 3)), np.ones(len(posed))
    spans = np.searchsorted(needed, inliers.offsets)
    for number in np.flatnonzero(posed):
        image, own = model.image(int(inliers.image_ids[number])), slice(*spans[number : number + 2])
        local = pixel_rays(from_colmap(image.camera, trusted=True), inliers.keypoints[needed[own]])
        rays[own] = unit(local) @ image.cam_from_world().rotation.matrix()
        centres[number], focals_px[number] = image.projection_center(), image.camera.mean_focal_length()
    endpoints, (first, second) = inliers.endpoints[pairs], np.moveaxis(rays[places.reshape(nodes.shape)], 2, 0)
    baselines = (centres[endpoints[:, 1]] - centres[endpoints[:, 0]])[:, None]
    normals1, normals2 = np.cross(baselines, first), np.cross(baselines, second)
    angles = np.abs(dot(normals1, second)) / np.sqrt(dot(normals1, normals1) + dot(normals2, normals2) + 1e-300)
    errors_px = angles * focals_px[endpoints].mean(axis=1)[:, None]
    return EpipolarErrors(inliers.names, endpoints, sizes[pairs], errors_px)


def missing_images(models: Sequence[Any], expected: Collection[str]) -> str | None:
    """Those that are expected must all be in the first model."""
    if not models:
        return "it built no model"
    missing = sorted(set(expected).difference(image.name for image in models[0].images.values()))
    return f"it left out {_images(missing)}" if missing else None


def misfit(model: Any, errors: EpipolarErrors, sigma_px: float, settings: Any) -> str | None:
    limits = settings.min_focal_length_ratio, settings.max_focal_length_ratio, settings.max_extra_param
    if any(camera.has_bogus_params(*limits) for camera in model.cameras.values()):
        return "a camera came out beyond the mapper's limits"
    limit_px = settings.mapper.filter_max_reproj_error
    error_px = float(np.median([point.error for point in model.points3D.values()]))
    if not error_px <= max(MOST_ERROR * sigma_px, USUAL_ERROR * limit_px):
        return f"its reprojection error was {error_px:.2g} px, where the noise is {sigma_px:.2g} px"
    disagreeing = (errors.errors_px > max(limit_px, LOSS_SCALE * sigma_px)).mean(axis=1)
    if (share := disagreeing @ errors.sizes / max(errors.sizes.sum(), 1)) > MOST_DISAGREEING:
        return f"{share:.0%} of the verified matches disagreed with it"
    if names := sorted(compress(errors.names, errors.by_image(disagreeing) > 0.5)):
        return f"most matches of {_images(names)} disagreed with it"
    return None


def kink(errors: EpipolarErrors) -> str | None:
    """Views of a plane fit a second pose nearly as well. Adjusting cannot leave that one, and the rest hangs on it."""
    typical = np.median(errors.errors_px, axis=1)
    if not len(typical):
        return None
    # A false pair counts like a bad true one.
    by_image = errors.by_image(typical.clip(max=2 * KINK_ERROR * np.median(typical)))
    strained = by_image > KINK_ERROR * np.median(by_image[np.unique(errors.endpoints)])
    groups = spanning_forest(errors.endpoints[strained[errors.endpoints].all(axis=1)], len(strained))[1]
    names = sorted(compress(errors.names, np.bincount(groups)[groups] >= KINK_IMAGES))
    return f"the coarse reconstruction fitted {_images(names)} badly" if names else None


def _images(names: Sequence[str]) -> str:
    return f"{count(len(names), 'image')} ({examples(names, 2)})"
