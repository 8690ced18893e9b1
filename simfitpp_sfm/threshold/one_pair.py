"""The public function on one pair of point arrays."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import poselib

from ..errors import InputError
from ..geometry.rays import from_colmap
from ..io.checks import MOST_MATCHES, check_camera, check_size
from ..options import Options
from ..scene import Array, Camera, MatchedPair
from ..two_view.batch import PairBatch
from ..two_view.estimators import require
from . import resolution
from .learning import estimate_batch


@dataclass(frozen=True)
class PairThreshold:
    """Without success, `threshold_px` is the initial guess, as in the paper."""

    threshold_px: float
    sigma_px: float
    success: bool
    rounds_px: tuple[float, ...]  # each round's own estimate, before bounds and averaging; NaN where it had none


def estimate_pair_threshold(
    points1: Any, points2: Any, camera1: Any = None, camera2: Any = None, *, method: str = "pair", **options: Any
) -> PairThreshold:
    """The threshold of one pair of matched pixels, each (N, 2).

    A camera is a pycolmap or PoseLib camera, a PoseLib dict or a 3x3 calibration matrix. With both, E is estimated;
    otherwise F. `method` is "pair" (SIMFIT++), "simfit", or "default" (ours, which declines a doubtful pair).
    """
    settings = Options.from_keywords({"method": method, **options})
    if method == "multi" or settings.threshold_px is not None:
        raise InputError(
            "One pair's threshold is estimated with method 'pair', 'simfit' or 'default', and is not fixed."
        )
    require(settings.chosen_estimator)
    first, second = _points(points1, "points1"), _points(points2, "points2")
    if len(first) != len(second):
        raise InputError(
            f"points1 has {len(first)} rows and points2 {len(second)}; pass one row for each match in both."
        )
    pair = MatchedPair(
        np.hstack([first, second]),
        _camera(camera1, first, "camera1"),
        _camera(camera2, second, "camera2"),
        settings.seed,
    )
    side = (pair.camera1.side + pair.camera2.side) / 2
    bounds = resolution.bounds_for(side, settings)
    guess = resolution.start_for(side, bounds, settings)
    (found,) = estimate_batch(PairBatch.of(pair), guess, bounds, settings, scales=np.ones(1), start_is_guess=True)
    threshold = found.threshold_px or guess
    return PairThreshold(threshold, threshold / settings.sigmas, found.threshold_px is not None, found.rounds_px)


def _points(values: Any, name: str) -> Array:
    try:
        points = np.asarray(values, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of numbers; pass pixels of shape (N, 2).") from error
    if points.ndim != 2 or points.shape[1] != 2:
        raise InputError(f"{name} has shape {points.shape}; pass pixels of shape (N, 2).")
    check_size(len(points), MOST_MATCHES, "points", name)
    if not np.isfinite(points).all():
        raise InputError(
            f"{name} has a point that is not finite (row {np.argwhere(~np.isfinite(points))[0, 0]}); drop it."
        )
    return points


def _camera(given: Any, points: Array, name: str) -> Camera:
    width, height = (max(int(extent), 1) for extent in np.abs(points).max(axis=0, initial=0) + 1)
    try:
        if given is None:
            return Camera.guess(width, height)
        if hasattr(given, "has_prior_focal_length"):
            camera = from_colmap(given, trusted=True)
        elif isinstance(given, poselib.Camera):
            camera = Camera(given.model_name(), given.width, given.height, tuple(given.params), trusted=True)
        elif isinstance(given, Mapping):
            model, params = str(getattr(given["model"], "name", given["model"])), tuple(map(float, given["params"]))
            camera = Camera(model, int(given.get("width") or 0), int(given.get("height") or 0), params, trusted=True)
        else:
            (fx, _, cx), (_, fy, cy), _ = np.asarray(given, float).tolist()
            camera = Camera("PINHOLE", width, height, (fx, fy, cx, cy), trusted=True)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{name} is not a pycolmap or PoseLib camera, a dict with model and params, or a 3x3 matrix."
        ) from error
    if min(camera.width, camera.height) <= 0:  # PoseLib needs no size, and leaves it out or sets it to 0 or -1
        camera = camera._replace(width=width, height=height)
    return check_camera(camera, name)
