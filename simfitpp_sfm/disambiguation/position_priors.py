"""How well an arrangement explains the images' position priors, whose error is learned from the same fit."""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..coarse_sfm.coarse_reconstruction import centres_of
from ..kernels.coarse_sfm.views import NONE, RANGE
from ..scene import Array, Scene

FEWEST_IMAGES = 5  # a similarity has seven parameters, and the error is one more
FREEDOM = 4  # of Student's t for the errors: real fixes are now and then far off
LEAST_ERROR = 0.05  # of the distance to the points. So far the coarse reconstruction itself is off
INDEPENDENT = 0.5  # the share of the fixes that count as separate evidence, since a receiver's error drifts slowly
_PARAMETER_COST = 8.0  # nats that a rotation and a scale gain on positions that mean nothing, at most
_METRES_PER_DEGREE = 111_200
_ROUNDS = 20  # of reweighting


class Alignment(NamedTuple):
    """Of some images' centres to their positions."""

    scale: float  # the positions' units in one of the reconstruction
    error: float  # along one axis, for an image with the typical covariance
    misses: Array  # each image's horizontal distance from its position, in its own errors
    evidence: float  # the log odds against the positions being unrelated to the centres


@dataclass(frozen=True)
class PositionPriors:
    """Arrays have an entry for each image."""

    coordinates: Array  # (N, 3) Cartesian. NaN where there is no usable position
    variances: Array  # as stated, or else NaN
    invalid: Array  # a mask of the images whose position is zero, impossible or stale
    geographic: bool

    @classmethod
    def of(cls, scene: Scene) -> "PositionPriors":
        """If coordinate systems are mixed, the commoner one is used."""
        images = list(scene.images.values())
        given = {number: image.position for number, image in enumerate(images) if image.position}
        geographic = 2 * sum(each.geographic for each in given.values()) > len(given)
        coordinates, variances = np.full((len(images), 3), np.nan), np.full(len(images), np.nan)
        frames_at, invalid = defaultdict(set), np.zeros(len(images), bool)
        for number, each in given.items():
            frames_at[each.coordinates[:2]].add(mount.frame if (mount := images[number].mount) else str(number))
        for number, each in given.items():
            x, y, _ = each.coordinates
            impossible = each.geographic and (x == y == 0 or abs(x) > 90 or abs(y) > 360)
            # A receiver without a new fix repeats the last one, and nothing says for which image that was right.
            invalid[number] = impossible or len(frames_at[x, y]) > 1
            if each.geographic == geographic and not invalid[number]:
                coordinates[number], variances[number] = each.coordinates, each.variance or np.nan
        return cls(_in_metres(coordinates) if geographic else coordinates, variances, invalid, geographic)

    @property
    def usable(self) -> Array:
        return np.asarray(np.isfinite(self.coordinates[:, 0]))

    def by_label(self, labels: Array) -> list[Array]:
        """The images with a usable position, for each label that has enough of them."""
        images = np.flatnonzero(self.usable & (labels != NONE))
        found, sizes = np.unique(labels[images], return_counts=True)
        return [images[labels[images] == label] for label in found[sizes >= FEWEST_IMAGES]]

    def evidence(self, views: Array, parts: Array) -> float:
        """In nats, for the score. Positions that mean nothing give none to any arrangement."""
        return INDEPENDENT * sum(max(self.align(views, images).evidence, 0) for images in self.by_label(parts))

    def align(self, views: Array, images: Array) -> Alignment:
        targets, stated = self.coordinates[images], self.variances[images]
        relative = (
            np.nan_to_num(stated / np.nanmedian(stated), nan=1) if np.isfinite(stated).any() else np.ones(len(images))
        )
        axes = 2 if self.geographic or _has_step_in_height(targets) else 3
        centres, reach = centres_of(views[images]), float(np.median(views[images, RANGE]))
        targets = np.nan_to_num(targets - np.median(targets, axis=0)) * (np.arange(3) < axes)
        unrelated = _Errors.of((targets**2).sum(axis=1), relative, axes, 0.0)
        errors, scale, fitted = unrelated, 0.0, np.zeros_like(targets)
        for _ in range(_ROUNDS):
            targets[:, axes:] = fitted[:, axes:]  # a height that is not used is wherever the fit puts it
            scale, fitted = _similarity(centres, targets, errors.weights)
            errors = _Errors.of(
                ((fitted - targets)[:, :axes] ** 2).sum(axis=1), relative, axes, LEAST_ERROR * scale * reach
            )
        misses = np.linalg.norm((fitted - targets)[:, :2], axis=1) / (errors.deviation * np.sqrt(relative))
        return Alignment(scale, errors.deviation, misses, errors.likelihood - unrelated.likelihood - _PARAMETER_COST)


class _Errors(NamedTuple):
    """Student's t, fitted to squared distances."""

    deviation: float
    weights: Array
    likelihood: float  # its logarithm

    @classmethod
    def of(cls, squares: Array, relative: Array, axes: int, least: float) -> "_Errors":
        squares = squares / relative
        variance = float(np.median(squares)) / axes + least**2 + 1e-100
        for _ in range(3):
            weights = (FREEDOM + axes) / (FREEDOM + squares / variance)
            variance = max(float(weights @ squares) / (axes * len(squares)), least**2, 1e-100)
        losses = (FREEDOM + axes) * np.log1p(squares / (FREEDOM * variance)) + axes * np.log(variance)
        return cls(variance**0.5, weights / relative, -float(losses.sum()) / 2)


def _similarity(sources: Array, targets: Array, weights: Array) -> tuple[float, Array]:
    """The best one's scale, and the sources under it (Umeyama, 1991). It may mirror, for left-handed axes."""
    weights = weights / weights.sum()
    sources, middle = sources - weights @ sources, weights @ targets
    left, values, right = np.linalg.svd((targets - middle).T * weights @ sources)
    scale = float(values.sum() / (weights @ (sources**2).sum(axis=1) + 1e-300))
    return scale, scale * sources @ (left @ right).T + middle


def _has_step_in_height(coordinates: Array) -> bool:
    """Whether some heights are missing, or lie further from the others than the scene is wide."""
    width = np.linalg.norm(np.ptp(coordinates[:, :2], axis=0))
    return not np.diff(np.sort(coordinates[:, 2])).max() < width / 2


def _in_metres(geographic: Array) -> Array:
    """East, north and up. Only nearby images are compared, so the earth may be flat."""
    known = geographic[np.isfinite(geographic[:, 0])]
    if not len(known):
        return geographic
    latitude, longitude, _ = known[np.argsort(known[:, 0])[len(known) // 2]]
    east = ((geographic[:, 1] - longitude + 180) % 360 - 180) * np.cos(np.radians(latitude))
    return np.column_stack(
        [_METRES_PER_DEGREE * east, _METRES_PER_DEGREE * (geographic[:, 0] - latitude), geographic[:, 2]]
    )
