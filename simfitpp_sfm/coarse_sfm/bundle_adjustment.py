"""A few steps of bundle adjustment on rays, so that one routine serves every camera model."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve
from scipy.spatial.transform import Rotation

from ..kernels.coarse_sfm.schur_complement import UNKNOWNS, reduced_system, refine_points
from ..scene import Array
from .coarse_reconstruction import NONE, CoarseReconstruction

POINTS_PER_IMAGE = 100  # a dozen for each unknown; the other points follow afterwards
NOISE = 0.0015  # of the image side: the scale of the robust loss
GROUP_DEVIATION = 0.01  # the deviation of a lens from the likest other one of its group
ZOOMED = 0.05  # a gap between log focal lengths that parts two settings of a lens
CONVERGED = 0.01  # a step that lowers the loss by a smaller share is the last


class _Observations(NamedTuple):
    """Sorted by image."""

    image: Array  # (O,) into the problem's images
    point: Array  # (O,) into the problem's points
    rays: Array  # (O, 3) as given

    def of_points(self, chosen: Array) -> tuple[Array, Array, Array]:
        """The `starts`, `images` and `rays` of the masked points, as `kernels.bundle` takes them."""
        kept = np.flatnonzero(chosen[self.point])
        kept = kept[np.argsort(self.point[kept], kind="stable")]
        starts = np.searchsorted(self.point[kept], [*np.flatnonzero(chosen), len(chosen)])
        return starts, self.image[kept], self.rays.take(kept, 0)


class _State(NamedTuple):
    rotations: Array
    centres: Array
    corrections: Array
    precisions: Array  # one over each image's noise in radians

    @property
    def views(self) -> Array:
        """As `kernels.bundle` takes them."""
        widening, distortion = np.exp(-self.corrections[:, 0]), self.corrections[:, 1]
        return np.column_stack([self.rotations.reshape(-1, 9), self.centres, widening, distortion, self.precisions])

    def changed(self, change: Array) -> "_State":
        turn, move, correction = np.split(change, [3, 6], axis=1)
        rotations = Rotation.from_rotvec(turn).as_matrix() @ self.rotations
        return _State(
            rotations, self.centres + move, (self.corrections + correction).clip((-2, -0.9), (2, 3)), self.precisions
        )


def adjust(model: CoarseReconstruction, free: Sequence[int], fixed: Sequence[int], steps: int) -> None:
    """Move the `free` images and the points that they see."""
    images, intrinsics = np.array([*free, *fixed]), model.intrinsics
    ids, seen = _observations(model, images)
    views = np.bincount(seen.point, minlength=len(ids))
    movable = (views > 1) & (np.bincount(seen.point, seen.image < len(free), len(ids)) > 0)
    if not movable.any():
        return
    unknown = np.zeros((len(images), UNKNOWNS), bool)
    unknown[: len(free), :6] = True
    unknown[: len(free), 6:] = (intrinsics.slack[free] > 0) & (len(images) > 2)
    state = _State(
        model.rotations[images],
        model.centres[images],
        model.corrections[images],
        1 / (NOISE * intrinsics.field[images]),
    )
    chosen = _sample(seen, views * movable)
    priors = _intrinsics_priors(intrinsics.group[images], intrinsics.slack[images], state.corrections)
    problem = _Problem(seen.of_points(chosen), unknown, priors)
    state, model.points[ids[chosen]] = problem.minimise(state, model.points[ids[chosen]], steps)
    model.rotations[images], model.centres[images], model.corrections[images] = state[:3]

    rest = model.points[ids[movable & ~chosen]]
    refine_points(state.views, rest, *seen.of_points(movable & ~chosen), 2)
    model.points[ids[movable & ~chosen]] = rest


def _observations(model: CoarseReconstruction, images: Array) -> tuple[Array, _Observations]:
    """The coarse reconstruction's points that the images see, and each image's first observation of each."""
    found, rays = [], []
    for image in images:
        ids, keypoints = np.unique(model.point_of[image], return_index=True)
        found.append(ids[ids != NONE])
        rays.append(model.intrinsics.rays(image).take(keypoints[ids != NONE], 0))
    ids, point = np.unique(np.concatenate(found), return_inverse=True)
    return ids, _Observations(np.arange(len(images)).repeat([len(each) for each in found]), point, np.concatenate(rays))


def _sample(seen: _Observations, views: Array) -> Array:
    """A mask of points: for each image, an even sample of those it sees, which leans to long tracks."""
    chosen = np.zeros(len(views), bool)
    for points in np.split(seen.point, np.flatnonzero(np.diff(seen.image)) + 1):
        wanted = max(POINTS_PER_IMAGE - int(chosen[points].sum()), POINTS_PER_IMAGE // 10)
        points = points[(views[points] > 0) & ~chosen[points]]
        points = points[np.argsort(-views[points], kind="stable")]
        if len(points) > wanted:
            points = points[(((np.arange(wanted) + 0.5) / wanted) ** 1.5 * len(points)).astype(int)]
        chosen[points] = True
    return chosen


def _intrinsics_priors(groups: Array, slack: Array, corrections: Array) -> Array:
    """Information matrices (2, N, N) that hold each part of a lens near the given one, and near its group's."""
    order = np.lexsort((corrections[:, 0], groups))
    alike = (np.diff(groups[order]) == 0) & (np.diff(corrections[order, 0]) < ZOOMED)
    differences = np.diff(np.eye(len(groups))[order], axis=0)[alike] / GROUP_DEVIATION
    return np.array([np.diag(np.where(each > 0, each, np.inf) ** -2) + differences.T @ differences for each in slack.T])


class _Problem(NamedTuple):
    observations: tuple[Array, Array, Array]
    unknown: Array  # (N, UNKNOWNS) a mask; the images with any come first
    intrinsics_priors: Array

    def minimise(self, state: _State, points: Array, steps: int) -> tuple[_State, Array]:
        """Levenberg-Marquardt."""
        damping, loss = 1e-4, self._settle(state, points, 0)
        for _ in range(steps):
            trial, moved = state.changed(self._step(state, points, damping)), points.copy()
            gain = loss - self._settle(trial, moved, 2)
            if not gain > 0:
                damping *= 30
                continue
            state, points, loss, damping = trial, moved, loss - gain, max(damping / 10, 1e-6)
            if gain < CONVERGED * loss:
                break
        return state, points

    def _settle(self, state: _State, points: Array, steps: int) -> float:
        """The loss, once the points have followed the images."""
        prior = np.einsum("ip,pij,jp", state.corrections, self.intrinsics_priors, state.corrections)
        return refine_points(state.views, points, *self.observations, steps) + float(prior)

    def _step(self, state: _State, points: Array, damping: float) -> Array:
        free, change = int(self.unknown.any(axis=1).sum()), np.zeros(self.unknown.shape)
        system, gradient = reduced_system(state.views, free, points, *self.observations, damping)
        for part, prior in enumerate(self.intrinsics_priors):
            entries = slice(6 + part, None, UNKNOWNS)
            system[entries, entries] += prior[:free, :free]
            gradient[entries] += prior[:free] @ state.corrections[:, part]
        system[np.diag_indices_from(system)] += 1e-9 * np.abs(system.diagonal()) + 1e-12
        solved = np.flatnonzero(self.unknown)
        try:
            factor = cho_factor(system[np.ix_(solved, solved)], lower=True, overwrite_a=True)
        except (LinAlgError, ValueError):  # singular or not finite: no step, and more damping
            return change
        change.flat[solved] = -cho_solve(factor, gradient[solved])
        return change
