"""What image sizes and keypoint rounding imply for a threshold."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..options import Options
from ..scene import Array, Image, ImagePair, Scene
from .estimate import Bounds

PAPER_BOUNDS_PX = (0.25, 8.0)  # the bounds that the paper's methods use
BOUNDS_PER_SIDE = (1 / 20_000, 1 / 64)  # 0.08 to 25 px at 1600 px: wide, since the default method vets its pairs
MIXED_RATIO = 2.0  # one threshold is then 40% off for the images at either end
_FINEST_GRID_PX = 0.2  # a finer grid adds under 0.06 px of noise, and is ignored
_FEWEST_VALUES = 10  # fewer may look rounded by chance
_GRID_TOLERANCE = 0.02  # of a step, for the rounding of the stored coordinates themselves
_FLOAT16_SHARE = 0.95  # of the coordinates must be exact in float16, which few are by chance
SIDE_PER_START = 1000  # the first guess is this fraction of the image side; the result hardly depends on it


def bounds_for(side: float, options: Options) -> Bounds:
    scaled = options.method == "default"
    low, high = (side * BOUNDS_PER_SIDE[0], side * BOUNDS_PER_SIDE[1]) if scaled else PAPER_BOUNDS_PX
    low, high = options.min_threshold_px or low, options.max_threshold_px or high
    if low >= high:
        raise InputError(
            f"The threshold's lower bound, {low:.3g} px, is not below its upper bound, {high:.3g} px; "
            "set both --min-threshold and --max-threshold."
        )
    return Bounds(float(low), float(high))


def start_for(side: float, bounds: Bounds, options: Options) -> float:
    return options.initial_threshold_px or min(max(side / SIDE_PER_START, bounds.low), bounds.high)


class ImageScales(NamedTuple):
    factors: dict[str, float]  # each image's expected noise over the scene's geometric mean
    basis: str  # what that rests on


def image_scales(images: Mapping[str, Image]) -> ImageScales:
    if all(image.uncertainty for image in images.values()):
        values, basis = np.array([image.uncertainty for image in images.values()], float), "keypoint uncertainties"
    else:
        values, basis = np.array([image.camera.side for image in images.values()], float), "image sizes"
    factors = values / np.exp(np.log(values).mean())
    return ImageScales(dict(zip(images, factors.tolist(), strict=True)), basis)


def pair_scale(scene: Scene, scales: ImageScales, pair: ImagePair) -> float:
    """A pair's threshold over the scene's.

    A Sampson residual mixes the noise of both images, and gives more weight to the one with the coarser pixels.
    """
    weights = [scene.images[name].camera.side ** -2.0 for name in pair]
    return math.sqrt(np.average([scales.factors[name] ** 2 for name in pair], weights=weights))


def _grid_step(values: Array) -> float:
    """The spacing of the grid that the values lie on, or 0."""
    gaps = np.diff(np.unique(values))
    for parts in (
        (1, 2, 3, 4) if len(gaps) >= _FEWEST_VALUES else ()
    ):  # few keypoints may leave no two in adjacent cells
        step = float(gaps.min()) / parts
        if step > _FINEST_GRID_PX and np.abs(gaps / step - np.round(gaps / step)).max() < _GRID_TOLERANCE:
            return step
    return 0.0


def rounding_sigma(keypoints: Array) -> float:
    """The standard deviation that storage as float16, or snapping to a grid, adds to a coordinate."""
    points = keypoints[np.isfinite(keypoints).all(axis=1)].astype(np.float64)
    steps = np.full(points.shape, min(_grid_step(points[:, 0]), _grid_step(points[:, 1])))
    for stored in (points - 0.5, points):  # some importers add half a pixel, some do not
        half = np.clip(stored, -65_000, 65_000).astype(np.float16)
        if len(points) >= _FEWEST_VALUES and np.mean(half == stored) > _FLOAT16_SHARE:
            steps = np.maximum(steps, np.spacing(np.abs(half)))
            break
    return math.sqrt(float((steps**2).sum()) / max(steps.size, 1) / 12)


def pair_rounding(scene: Scene, pair: ImagePair) -> float:
    """The rounding noise in a pair. One side alone on a grid costs nothing: a matcher refines the other to it."""
    return min(rounding_sigma(scene.keypoints(name)) for name in pair)
