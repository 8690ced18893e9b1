"""Robust estimators behind one small protocol."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import poselib

from ..errors import InputError
from ..geometry.poses import essential_of
from ..geometry.rays import Views
from ..kernels.two_view.ransac import search
from ..options import FEWEST_MATCHES
from ..scene import Array

UNIT_CAMERA = poselib.Camera("SIMPLE_PINHOLE", [1.0, 0.0, 0.0], 2, 2)


class Estimator(Protocol):
    """A robust two-view estimator. It is called from several threads at once, and pickled for a cluster."""

    @property
    def essential(self) -> bool:
        """True: `fit` gets normalised image coordinates and returns E. False: it gets pixels and returns F."""

    def fit(self, points1: Array, points2: Array, threshold: float, iterations: int, seed: int) -> Array | None:
        """A (3, 3) matrix M with x2' M x1 = 0, or None. Points are (N, 2); the threshold is in their unit."""


@dataclass(frozen=True)
class PoseLib:
    essential: bool

    def fit(self, points1: Array, points2: Array, threshold: float, iterations: int, seed: int) -> Array | None:
        ransac = dict(
            max_epipolar_error=threshold, min_iterations=min(iterations, 500), max_iterations=iterations, seed=seed
        )
        if self.essential:
            found, info = poselib.estimate_relative_pose(points1, points2, UNIT_CAMERA, UNIT_CAMERA, ransac, {})
            matrix = essential_of(np.array(found.Rt))
        else:
            matrix, info = poselib.estimate_fundamental(points1, points2, ransac, {})
        return matrix if info["num_inliers"] else None


@dataclass(frozen=True)
class Magsac:
    """OpenCV's MAGSAC++ (Barath, Noskova, Ivashechkin and Matas, 2020) for F, then PoseLib's refinement."""

    essential: bool = False

    def fit(self, points1: Array, points2: Array, threshold: float, iterations: int, seed: int) -> Array | None:
        import cv2

        order = np.random.default_rng(seed).permutation(len(points1))  # OpenCV's own seed is fixed
        points1, points2 = points1[order], points2[order]
        try:
            matrix, mask = cv2.findFundamentalMat(points1, points2, cv2.USAC_MAGSAC, threshold, 0.9999, iterations)
        except cv2.error:  # it asserts on some degenerate point sets
            return None
        if matrix is None or mask.sum() < FEWEST_MATCHES:
            return None
        inliers = mask.ravel() > 0
        return np.asarray(poselib.refine_fundamental(points1[inliers], points2[inliers], matrix, {})[0])


_NAMED: dict[str, Estimator] = {
    "poselib": PoseLib(essential=True),
    "poselib-f": PoseLib(essential=False),
    "magsac": Magsac(),
}


def require(estimator: Any) -> None:
    if estimator == "magsac":
        try:
            import cv2  # noqa: F401
        except ImportError as error:
            raise InputError(
                f"The magsac estimator needs OpenCV ({error}); install this package's 'magsac' extra, or on a "
                "machine without libGL opencv-python-headless in its place."
            ) from error


def gives_essential(estimator: Any, views: Views) -> bool:
    """Whether `fit_matrix` returns an essential matrix for this pair, not just one of rank 2."""
    return views.calibrated and not views.wide and estimator != "fast" and _resolve(estimator).essential


def _resolve(estimator: Any) -> Estimator:
    return _NAMED[estimator] if isinstance(estimator, str) else estimator


def fit_matrix(
    estimator: Any, views: Views, threshold_px: float, iterations: int, seed: int, *, rank_two: bool = False
) -> Array | None:
    """An epipolar matrix between the rays of `views`, by any estimator. `rank_two` rules out an essential one.

    PoseLib's F stands in where an estimator of E cannot be used, and the built-in search for wide cameras, whose
    rays have no image-plane coordinates.
    """
    if len(views.pixels) < FEWEST_MATCHES:
        return None
    if estimator == "fast" or views.wide:
        matrix = search(views.rays, views.pixels, threshold_px, iterations, seed)
        return matrix if matrix[0, 0] == matrix[0, 0] else None
    points1, points2, per_pixel = plane_points(views)
    chosen = _resolve(estimator)
    if gives_essential(estimator, views) and not rank_two:
        return _checked(chosen, chosen.fit(points1, points2, threshold_px * per_pixel, iterations, seed))
    chosen = PoseLib(essential=False) if chosen.essential else chosen
    both = views.intrinsics1, views.intrinsics2
    points1, points2 = (
        p * intrinsics.pinhole[:2] + intrinsics.pinhole[2:]
        for p, intrinsics in zip((points1, points2), both, strict=True)
    )
    found = _checked(chosen, chosen.fit(points1, points2, threshold_px, iterations, seed))
    return None if found is None else views.intrinsics2.matrix.T @ found @ views.intrinsics1.matrix


def plane_points(views: Views) -> tuple[Array, Array, float]:
    """The matches on the planes z = 1, and the size of a pixel there. Not for wide cameras."""
    (fx1, fy1, _, _), (fx2, fy2, _, _) = views.intrinsics1.pinhole, views.intrinsics2.pinhole
    return views.rays[0:2].T.copy(), views.rays[9:11].T.copy(), (1 / fx1 + 1 / fy1 + 1 / fx2 + 1 / fy2) / 4


def _checked(estimator: Estimator, matrix: Any) -> Array | None:
    if matrix is None:
        return None
    if np.shape(matrix) != (3, 3):
        raise InputError(
            f"{type(estimator).__name__}.fit returned shape {np.shape(matrix)}; it must return a 3x3 matrix or None."
        )
    matrix = np.array(matrix, np.float64, order="C")
    return matrix if np.isfinite(matrix).all() and matrix.any() else None
