"""A few steps of bundle adjustment on rays, so that one routine serves every camera sketch.

An image has eight unknowns: a turn, its centre, and the two of `sketch.correct`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial.transform import Rotation

from ...scene import Array
from .state import NONE, Sketch
from .vectors import correct, distance, dot, off_axis, unit

POINTS_PER_IMAGE = 100  # a dozen for each unknown; the other points follow afterwards
NOISE = 0.0015  # of the image side: the scale of the robust loss
LENS_PRIOR = np.array([0.5, 0.3])  # deviations of a guessed lens from the guess
LENS_SPREAD = np.array([0.01, 0.01])  # and from other lenses of its group
ZOOMED = 0.05  # a gap between log focal lengths that parts two settings of a lens
CONVERGED = 0.01  # a step that lowers the loss by a smaller share is the last


class _Observations(NamedTuple):
    image: Array  # (O,) into the problem's images
    point: Array  # (O,) into the problem's points
    rays: Array  # (O, 3) as given
    noise: Array  # (O,) in radians, by the lens as given


class _State(NamedTuple):
    rotations: Array
    centres: Array
    lenses: Array
    points: Array


def adjust(sketch: Sketch, free: Sequence[int], fixed: Sequence[int], steps: int) -> None:
    """Move the `free` images and the points that they see."""
    images = np.array([*free, *fixed])
    keypoints = [np.flatnonzero(sketch.point_of[image] != NONE) for image in images]
    image = np.repeat(np.arange(len(images)), [len(each) for each in keypoints])
    ids, point = np.unique(
        np.concatenate([sketch.point_of[i][k] for i, k in zip(images, keypoints, strict=True)]), return_inverse=True
    )
    rays = np.concatenate([sketch.optics.rays[i][k] for i, k in zip(images, keypoints, strict=True)])
    seen = _Observations(image, point, rays, NOISE * sketch.optics.field[images][image])
    views = np.bincount(point, minlength=len(ids))
    movable = (views > 1) & (np.bincount(point, image < len(free), len(ids)) > 0)
    if not movable.any():
        return
    state = _State(sketch.rotations[images], sketch.centres[images], sketch.lenses[images], sketch.points[ids])

    unknown = np.zeros((len(images), 8), bool)
    unknown[: len(free), :6] = True
    unknown[: len(free), 6:] = sketch.optics.guessed[free, None] & (len(images) > 2)
    chosen = _sample(seen, views * movable)
    few = state._replace(points=state.points[chosen])
    few = _minimise(
        few, _restrict(seen, chosen), unknown, _lens_prior(sketch.optics.group[images], state.lenses), steps
    )
    sketch.rotations[images], sketch.centres[images], sketch.lenses[images] = few[:3]

    state.points[chosen] = few.points
    if (rest := movable & ~chosen).any():
        state.points[rest] = _follow(few._replace(points=state.points[rest]), _restrict(seen, rest))
    sketch.points[ids] = state.points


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


def _restrict(seen: _Observations, points: Array) -> _Observations:
    kept = _Observations(*(column[points[seen.point]] for column in seen))
    return kept._replace(point=(np.cumsum(points) - 1)[kept.point])


def _lens_prior(groups: Array, lenses: Array) -> sparse.csr_array:
    """The information matrix (8 N, 8 N) that holds lenses near the guess, and near the likest of their group."""
    order = np.lexsort((lenses[:, 0], groups))
    same = groups[order[1:]] == groups[order[:-1]]
    identity = sparse.eye_array(len(groups), format="csr")
    differences = identity[order[1:][same]] - identity[order[:-1][same]]
    zoomed = np.abs(differences @ lenses[:, 0]) > ZOOMED
    differences = differences[~zoomed]
    near_guess = sparse.kron(identity, np.diag(np.r_[np.zeros(6), LENS_PRIOR**-2]))
    near_group = sparse.kron(differences.T @ differences, np.diag(np.r_[np.zeros(6), LENS_SPREAD**-2]))
    return sparse.csr_array(near_guess + near_group)


def _residuals(state: _State, seen: _Observations) -> tuple[Array, Array, Array, Array, Array]:
    """Residuals in units of the noise; and their scale, the predicted and observed rays, and the points' ranges."""
    local = np.einsum("oij,oj->oi", state.rotations[seen.image], state.points[seen.point] - state.centres[seen.image])
    ranges = np.sqrt(dot(local, local)) + 1e-12
    predicted, observed = local / ranges[:, None], correct(seen.rays, state.lenses[seen.image])
    scale = np.exp(state.lenses[seen.image, 0]) / seen.noise  # or a longer lens would shrink every error
    return (predicted - observed) * scale[:, None], scale, predicted, observed, ranges


def _losses(state: _State, seen: _Observations) -> Array:
    residuals = _residuals(state, seen)[0]
    return np.log1p(dot(residuals, residuals))


def _linearise(state: _State, seen: _Observations) -> tuple[Array, Array, Array]:
    """Weighted residuals (O, 3), and their derivatives by the image (O, 3, 8) and by the point (O, 3, 3)."""
    residuals, scale, predicted, observed, ranges = _residuals(state, seen)
    weight = (1 + dot(residuals, residuals)) ** -0.5
    rotations = state.rotations[seen.image]
    by_point = (rotations - predicted[:, :, None] * (predicted[:, None, :] @ rotations)) / ranges[:, None, None]
    by_image = np.zeros((len(scale), 3, 8))
    for axis in range(3):
        after, before = (axis + 1) % 3, (axis + 2) % 3
        by_image[:, before, axis], by_image[:, after, axis] = predicted[:, after], -predicted[:, before]
    by_image[:, :, 3:6] = -by_point
    outwards = observed * (1, 1, 0) - observed * off_axis(observed)[:, None]
    bend = off_axis(seen.rays)
    by_image[:, :, 6] = outwards + predicted - observed
    by_image[:, :, 7] = -outwards * (bend / (1 + state.lenses[seen.image, 1] * bend))[:, None]
    factor = (weight * scale)[:, None, None]
    return residuals * weight[:, None], by_image * factor, by_point * factor


def _sum_by(index: Array, values: Array, size: int) -> Array:
    adder = sparse.csc_array((np.ones(len(index)), index, np.arange(len(index) + 1)), (size, len(index)))
    return (adder @ values.reshape(len(index), -1)).reshape(size, *values.shape[1:])


def _normal(index: Array, jacobian: Array, residuals: Array, size: int, damping: float) -> tuple[Array, Array]:
    """The damped diagonal blocks of the normal equations, and the gradient."""
    blocks = _sum_by(index, np.ascontiguousarray(jacobian.transpose(0, 2, 1)) @ jacobian, size)
    np.einsum("nii->ni", blocks)[:] *= 1 + damping
    np.einsum("nii->ni", blocks)[:] += 1e-9 * np.einsum("nii->n", blocks)[:, None] + 1e-30
    return blocks, _sum_by(index, np.einsum("oij,oi->oj", jacobian, residuals), size)


def _step(state: _State, seen: _Observations, unknown: Array, prior: sparse.csr_array, damping: float) -> _State:
    """One Levenberg-Marquardt step, with the points eliminated."""
    images, points = len(unknown), len(state.points)
    residuals, by_image, by_point = _linearise(state, seen)
    image_blocks, image_gradient = _normal(seen.image, by_image, residuals, images, damping)
    point_blocks, point_gradient = _normal(seen.point, by_point, residuals, points, damping)
    inverse = np.linalg.inv(point_blocks)
    mixed = np.ascontiguousarray(by_image.transpose(0, 2, 1)) @ by_point
    layout, shape = (seen.point, np.searchsorted(seen.image, np.arange(images + 1))), (8 * images, 3 * points)
    coupling = sparse.bsr_array((mixed, *layout), shape).T
    eliminator = sparse.bsr_array((mixed @ inverse[seen.point], *layout), shape)
    diagonal = sparse.bsr_array((image_blocks, np.arange(images), np.arange(images + 1)))
    system = (diagonal - eliminator @ coupling).tocsr() + prior
    gradient = image_gradient.ravel() - eliminator @ point_gradient.ravel() + prior @ _lens_vector(state)

    change, free = np.zeros(8 * images), np.flatnonzero(unknown)
    change[free] = -spsolve(system[free][:, free], gradient[free], "MMD_AT_PLUS_A")
    change = np.nan_to_num(change, posinf=0, neginf=0)
    shift = -np.einsum("pij,pj->pi", inverse, point_gradient + (coupling @ change).reshape(-1, 3))
    turn, move, lens = np.split(change.reshape(-1, 8), [3, 6], axis=1)
    rotations = Rotation.from_rotvec(turn).as_matrix() @ state.rotations
    lenses = (state.lenses + lens).clip((-2, -0.9), (2, 3))
    return _State(rotations, state.centres + move, lenses, _shifted(state, seen, shift))


def _shifted(state: _State, seen: _Observations, shift: Array) -> Array:
    """The points, each moved by at most half its range: one with little parallax would leap behind its cameras."""
    seer = np.zeros(len(shift), int)
    seer[seen.point] = seen.image
    ranges = distance(state.points, state.centres[seer])
    return state.points + unit(shift) * np.minimum(np.sqrt(dot(shift, shift)), ranges / 2)[:, None]


def _lens_vector(state: _State) -> Array:
    return np.pad(state.lenses, ((0, 0), (6, 0))).ravel()


def _minimise(state: _State, seen: _Observations, unknown: Array, prior: sparse.csr_array, steps: int) -> _State:
    def loss(state: _State) -> float:
        lenses = _lens_vector(state)
        return float(_losses(state, seen).sum() + lenses @ (prior @ lenses))

    damping, current = 1e-4, loss(state)
    for _ in range(steps):
        trial = _step(state, seen, unknown, prior, damping)
        gain = current - loss(trial)
        if not gain > 0:
            damping *= 30
            continue
        state, current, damping = trial, current - gain, max(damping / 10, 1e-6)
        if gain < CONVERGED * current:
            break
    return state


def _follow(state: _State, seen: _Observations) -> Array:
    """The points, fitted to images that stay."""
    for _ in range(2):
        residuals, _, by_point = _linearise(state, seen)
        blocks, gradient = _normal(seen.point, by_point, residuals, len(state.points), 1e-5)
        state = state._replace(points=_shifted(state, seen, -np.linalg.solve(blocks, gradient[..., None])[..., 0]))
    return state.points
