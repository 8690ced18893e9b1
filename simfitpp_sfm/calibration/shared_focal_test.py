"""Whether one focal length explains all images, or each has its own, as with a zoom or photographs from the web.

A pair's matrix of rank 2 misses being essential in two directions. Noise gives that miss one shape, and wrong focal
lengths another, so the spread of the focal lengths can be fitted like a variance component. False pairs miss by far,
and get a component of their own.
"""

import itertools
import math

import numpy as np

from ..kernels.calibration.division_model import LOG_FOCAL, RADIAL_1
from ..kernels.geometry.epipolar import LOSS_SCALE
from ..scene import Array
from .joint_fit import CURVATURE, SIGNIFICANT, Fit, deviation, refine
from .radial_distortion import DistortionFit

ALIKE = (0.0, 0.005, 0.01)  # deviations of the images' log focal lengths, as focusing makes them
UNLIKE = (0.02, 0.03, 0.05, 0.1, 0.15)  # beyond that no focal length stands out anyway
DECISIVE = 4.0  # a log likelihood ratio: odds of 55 to 1
MOST_ON_PLANE = 0.9  # of a pair's inliers. With more, noise decides its matrix
_CENTRE = 0.005  # what is left of the principal point's error once it has been fitted
_NOISE_FACTORS = (1, 2, 4, 8, 16)  # real errors are not independent, so they average out less than they should
_FALSE_SHARES = (0.05, 0.2, 0.4, 0.7)  # the shares of false pairs that are tried; the likeliest counts
_FALSE_SPREAD = 0.5  # a false pair looks as if its log focal lengths and principal point were off by this much


def odds_of_unlike(distortion_fit: DistortionFit, best: Fit) -> float:
    """The log likelihood ratio for the images' focal lengths being unlike. Zero where no pair can tell."""
    scale = np.array([*[math.exp(best.intrinsics[LOG_FOCAL] - distortion_fit.fit.intrinsics[LOG_FOCAL])] * 2, 1])
    free = Fit.at(distortion_fit.fit.sample, best.intrinsics, distortion_fit.fit.matrices * scale * scale[:, None])
    free = Fit.at(
        free.sample, best.intrinsics, np.where((best.losses < free.losses)[:, None, None], best.matrices, free.matrices)
    )
    usable = (distortion_fit.homography_shares < MOST_ON_PLANE) & np.isfinite(free.matrices).all(axis=(1, 2))
    if not usable.any():
        return 0.0
    misses, noise, slopes = _misses(free, usable)
    by_focal, by_centre = (part @ part.swapaxes(1, 2) for part in (slopes[:, :, :2], slopes[:, :, 2:]))
    # The axes are the spread of the focal lengths, the factor on the noise, and the pair.
    noise = np.multiply.outer(_NOISE_FACTORS, noise)
    spreads = np.square([*ALIKE, *UNLIKE])[:, None, None, None, None]
    true = _student(misses, noise + spreads * by_focal + _CENTRE**2 * by_centre, freedom=4)
    false = _student(misses, noise + _FALSE_SPREAD**2 * (by_focal + by_centre), freedom=1)
    mixed = [np.log((1 - share) * true + share * false).sum(axis=2) for share in _FALSE_SHARES]
    likelihoods = np.max(mixed, axis=(0, 2))
    return float(likelihoods[len(ALIKE) :].max() - likelihoods[: len(ALIKE)].max())


def drifts(best: Fit, limit: float) -> bool:
    """Whether the first and the second half of the pairs differ in their log focal length, and by more than `limit`.

    In a slow zoom the two images of each pair are nearly alike, so only the course of the sequence shows it.
    """
    pairs, free = len(best.losses), [LOG_FOCAL, RADIAL_1]
    halves = [refine(best.part(*offsets), free, most_steps=3) for offsets in ((0, pairs // 2), (pairs // 2, pairs))]
    noise = math.hypot(*(deviation(half, free, LOG_FOCAL) for half in halves))
    return bool(
        abs(halves[0].intrinsics[LOG_FOCAL] - halves[1].intrinsics[LOG_FOCAL]) > max(limit, SIGNIFICANT * noise)
    )


def _misses(free: Fit, usable: Array) -> tuple[Array, Array, Array]:
    """Each matrix's miss (P, 2), its covariance, and its slopes (P, 2, 4) by both log focal lengths and the centre."""
    matrices, threshold = free.matrices[usable], free.sample.threshold
    left, values, right = np.linalg.svd(matrices)
    outer = {(i, j): left[:, :, i, None] * right[:, None, j] for i, j in itertools.product(range(3), repeat=2)}
    directions = np.stack([outer[0, 0] - outer[1, 1], outer[0, 1] + outer[1, 0]], axis=1).reshape(-1, 2, 9)

    unbalance = values[:, 1, None, None] * outer[0, 0] - values[:, 0, None, None] * outer[1, 1]
    # These seven changes of a matrix keep its rank and its norm.
    moves = np.stack([unbalance, *(outer[i, j] for i, j in outer if i != j)], axis=-1).reshape(-1, 9, 7)
    information = moves.swapaxes(1, 2) @ free.normals[usable, 0, :9, :9] @ moves + threshold**2 * np.eye(7)
    along = directions @ moves
    noise = along @ np.linalg.solve(information, along.swapaxes(1, 2)) * (LOSS_SCALE * threshold) ** 2 / CURVATURE

    focal_scale = np.diag([1.0, 1.0, 0.0])
    shifts = [np.outer(axis, (0, 0, 1)) / math.exp(free.intrinsics[LOG_FOCAL]) for axis in np.eye(3)[:2]]
    changes = [
        matrices @ focal_scale,
        focal_scale @ matrices,
        *(matrices @ shift + shift.T @ matrices for shift in shifts),
    ]
    slopes = directions @ np.stack(changes, axis=-1).reshape(-1, 9, 4)
    return (directions @ matrices.reshape(-1, 9, 1))[:, :, 0], noise, slopes


def _student(values: Array, covariances: Array, freedom: int) -> Array:
    """The density of Student's t distribution in two dimensions, up to a constant factor."""
    (x, y), a, b, c = values.T, covariances[..., 0, 0], covariances[..., 0, 1], covariances[..., 1, 1]
    determinant = np.maximum(a * c - b * b, 1e-12 * a * c + 1e-100)
    squared = np.abs(c * x * x - 2 * b * x * y + a * y * y) / determinant
    return np.asarray((1 + squared / freedom) ** (-1 - freedom / 2) / np.sqrt(determinant))
