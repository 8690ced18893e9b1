"""How a shared lens changes the Sampson errors of many pairs.

A lens is an array with the entries below. Its ray through a pixel at (x, y) from the principal point is
(x / f, y / f, 1 + a r^2 + b r^4), with r in half diagonals. That needs no iteration, and can reach past 180 degrees.
"""

import math

import numpy as np

from . import epipolar, fit
from .base import (
    Array,
    Mat,
    Vec,
    apply,
    cross_times,
    dot,
    inline,
    kernel,
    load,
    long_kernel,
    put,
    select,
    transpose,
    under,
)
from .epipolar import LOSS_CUTOFF, LOSS_SCALE
from .plane_pose import plane_pose

# Lengths are in half diagonals, the principal point is from the image centre, and the aspect is log(fx / fy).
LOG_FOCAL, BEND, BEND_FAR, CENTRE_X, CENTRE_Y, LOG_ASPECT = range(6)
ENTRIES = 6


@inline
def _ray(lens: Array, x: float, y: float, per_fx: float, per_fy: float) -> tuple[Vec, Vec, Vec, float]:
    """The ray, its derivatives by x and y, and r^2."""
    x, y = x - lens[CENTRE_X], y - lens[CENTRE_Y]
    square = x * x + y * y
    depth = 1 + square * (lens[BEND] + square * lens[BEND_FAR])
    slope = 2 * lens[BEND] + 4 * square * lens[BEND_FAR]
    return (x * per_fx, y * per_fy, depth), (per_fx, 0.0, slope * x), (0.0, per_fy, slope * y), square


@kernel
def rays_of(points: Array, lens: Array) -> Array:
    """For matches (N, 4) in half diagonals from the image centre. Errors then come out in that unit too."""
    rays = np.empty((18, len(points)))
    per_fx, per_fy = math.exp(-lens[LOG_FOCAL]), math.exp(lens[LOG_ASPECT] - lens[LOG_FOCAL])
    for side in range(2):
        for i in range(len(points)):
            at, by_x, by_y, _ = _ray(lens, points[i, 2 * side], points[i, 2 * side + 1], per_fx, per_fy)
            for axis in range(3):
                row = 9 * side + axis
                rays[row, i], rays[row + 3, i], rays[row + 6, i] = at[axis], by_x[axis], by_y[axis]
    return rays


@inline
def _equations(points: Array, lens: Array, m: Mat, scale: float, cutoff: float) -> Array:
    """A row for each match: its weighted slopes by the matrix's nine entries and by the lens, then its residual."""
    rows = np.zeros((len(points), 10 + ENTRIES))
    per_fx, per_fy = math.exp(-lens[LOG_FOCAL]), math.exp(lens[LOG_ASPECT] - lens[LOG_FOCAL])
    for i in range(len(points)):
        x1, y1, x2, y2 = points[i, 0], points[i, 1], points[i, 2], points[i, 3]
        residual = weight = 0.0
        for on_model in range(2):  # a geometric error's slopes are those at the match once it is moved onto the model
            ray1, by_x1, by_y1, square1 = _ray(lens, x1, y1, per_fx, per_fy)
            ray2, by_x2, by_y2, square2 = _ray(lens, x2, y2, per_fx, per_fy)
            line1, line2 = apply(transpose(m), ray2), apply(m, ray1)
            dx1, dy1, dx2, dy2 = dot(line1, by_x1), dot(line1, by_y1), dot(line2, by_x2), dot(line2, by_y2)
            if not on_model:
                residual = dot(ray2, line2)
                inverse = 1 / (dx1 * dx1 + dy1 * dy1 + dx2 * dx2 + dy2 * dy2 + 1e-30)
                squared, pull = residual * residual * inverse, residual * inverse
                weight = math.sqrt(inverse / (1 + squared / scale**2)) if squared < cutoff**2 else 0.0
                x1, y1, x2, y2 = x1 - pull * dx1, y1 - pull * dy1, x2 - pull * dx2, y2 - pull * dy2
        if weight > 0:
            row = rows[i]
            for a in range(3):
                for b in range(3):
                    row[3 * a + b] = weight * ray2[a] * ray1[b]
            along_x, along_y = line1[0] * ray1[0] + line2[0] * ray2[0], line1[1] * ray1[1] + line2[1] * ray2[1]
            row[9 + LOG_FOCAL], row[9 + LOG_ASPECT] = -weight * (along_x + along_y), weight * along_y
            row[9 + BEND] = weight * (line1[2] * square1 + line2[2] * square2)
            row[9 + BEND_FAR] = weight * (line1[2] * square1**2 + line2[2] * square2**2)
            row[9 + CENTRE_X], row[9 + CENTRE_Y] = -weight * (dx1 + dx2), -weight * (dy1 + dy2)
            row[9 + ENTRIES] = weight * residual
    return rows


@inline
def _scaled(m: Mat, left: float, right: float) -> Mat:
    """diag(left, left, 1) M diag(right, right, 1)."""
    return (
        (left * right * m[0][0], left * right * m[0][1], left * m[0][2]),
        (left * right * m[1][0], left * right * m[1][1], left * m[1][2]),
        (right * m[2][0], right * m[2][1], m[2][2]),
    )


@inline
def _made_essential(rays: Array, m: Mat, threshold: float) -> Mat:
    """Forcing a matrix to be essential can move it far, so the first steps reach far too."""
    m = epipolar.polish(rays, epipolar.nearest_essential(m), 2 * threshold, 30 * threshold, 2, essential=True)
    return epipolar.polish(rays, m, LOSS_SCALE * threshold, LOSS_CUTOFF * threshold, 2, essential=True)


@long_kernel
def survey(
    points: Array, ends: Array, lens: Array, matrices: Array, threshold: float, improve: bool
) -> tuple[Array, Array, Array, Array]:
    """Pair p has the matches points[ends[p]:ends[p + 1]]. `improve` looks for a better minimum of its matrix.

    Returns the matrices, their dominant planes (NaN for none), the share of each pair's inliers that lies on its
    plane, and all matches' squared errors.
    """
    found, planes = matrices.copy(), np.empty((len(matrices), 3, 3))
    shares, errors = np.empty(len(matrices)), np.empty(len(points))
    for p in range(len(matrices)):
        rays = rays_of(points[ends[p] : ends[p + 1]], lens)
        if improve:
            put(found[p], load(fit.improve(rays, found[p], threshold, 2 * threshold, p)))
        own = epipolar.squared_errors(rays, found[p])
        plane, plane_errors = fit.find_plane(rays, own, threshold, 2 * threshold, p)
        put(planes[p], load(plane))
        shares[p] = len(under(plane_errors, (2 * threshold) ** 2)) / max(len(under(own, threshold**2)), 1)
        for i in range(len(own)):
            errors[ends[p] + i] = own[i]
    return found, planes, shares, errors


@long_kernel
def seat(
    points: Array, ends: Array, lens: Array, matrices: Array, planes: Array, factor: float, threshold: float, step: int
) -> tuple[Array, Array]:
    """Each pair's best essential matrix under this lens, and its loss on one match in `step`.

    It starts from the pair's matrix and from both poses of its plane, which are for a focal length `factor` times less.
    """
    found, losses = np.empty((len(matrices), 3, 3)), np.full(len(matrices), np.inf)
    for p in range(len(matrices)):
        rays = select(rays_of(points[ends[p] : ends[p + 1]], lens), np.arange(0, ends[p + 1] - ends[p], step))
        for twin in (0.0, 1.0, -1.0):
            m = _scaled(load(matrices[p]), factor, factor)
            if twin:
                if math.isnan(planes[p, 0, 0]):
                    break
                rotation, translation = plane_pose(_scaled(load(planes[p]), 1 / factor, factor), twin)
                m = cross_times(translation, rotation)
            m = _made_essential(rays, m, threshold)
            loss = epipolar.loss(rays, m, LOSS_SCALE * threshold, LOSS_CUTOFF * threshold)
            if loss < losses[p]:
                losses[p] = loss
                put(found[p], m)
    return found, losses


@long_kernel
def linearise(
    points: Array, ends: Array, lens: Array, starts: Array, threshold: float, essential: bool
) -> tuple[Array, Array, Array]:
    """Refine each pair's matrix under this lens.

    Returns the matrices (P, 3, 3), their losses, and the normal equations (P, 16, 16) in the order of `_equations`.
    """
    matrices, losses = np.empty((len(starts), 3, 3)), np.empty(len(starts))
    normals = np.empty((len(starts), 10 + ENTRIES, 10 + ENTRIES))
    scale, cutoff = LOSS_SCALE * threshold, LOSS_CUTOFF * threshold
    for p in range(len(starts)):
        own = points[ends[p] : ends[p + 1]]
        rays, m = rays_of(own, lens), load(starts[p])
        m = epipolar.polish(rays, epipolar.nearest_essential(m) if essential else m, scale, cutoff, 4, essential)
        losses[p], rows = epipolar.loss(rays, m, scale, cutoff), _equations(own, lens, m, scale, cutoff)
        np.dot(rows.T, rows, normals[p])
        put(matrices[p], m)
    return matrices, losses, normals
