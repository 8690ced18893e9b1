"""The division model of radial distortion (Fitzgibbon, 2001), and how it changes the Sampson errors of many pairs.

The intrinsics are an array with the entries below. The ray through a pixel at (x, y) from the principal point is (x
/ f, y / f, 1 + a r^2 + b r^4), with r in half diagonals. That needs no iteration, and can reach past 180 degrees.
`points` (4, M) holds x1, y1, x2 and y2 in that unit too, and pair p has the columns offsets[p] to offsets[p + 1].
"""

import math
from typing import Any

import numpy as np

from ..algebra import Array, Mat, apply, cross_times, dot, load, outer, put, transpose
from ..arrays import count_under, filled
from ..compiling import inline, kernel, long_kernel
from ..geometry import epipolar
from ..geometry.epipolar import LOSS_CUTOFF, LOSS_SCALE
from ..geometry.homography_decomposition import decompose_homography
from ..jit.lanes import WIDTH, fused, if_below, lanes, read, root, total, write
from ..two_view import local_optimisation
from ..two_view.seven_point import eliminate

# Lengths are in half diagonals, the principal point is from the image centre, and the aspect is log(fx / fy).
LOG_FOCAL, RADIAL_1, RADIAL_2, CENTRE_X, CENTRE_Y, LOG_ASPECT = range(6)
ENTRIES = 6
_SIZE = 10 + ENTRIES  # of the normal equations: a matrix's entries, the intrinsics, and the residual
_WIDE_CUTOFF = 30  # thresholds; the first steps from a matrix that is far off must still see its true matches


@inline
def _side(intrinsics: Array, x: Any, y: Any, per_fx: float, per_fy: float) -> tuple[Mat, Any]:
    """The ray and its derivatives by x and y; and r^2."""
    x, y = x - intrinsics[CENTRE_X], y - intrinsics[CENTRE_Y]
    square, zero = fused(x, x, y * y), lanes(0.0)
    depth = fused(square, fused(square, intrinsics[RADIAL_2], intrinsics[RADIAL_1]), 1.0)
    slope = fused(square, 4 * intrinsics[RADIAL_2], 2 * intrinsics[RADIAL_1])
    return ((x * per_fx, y * per_fy, depth), (lanes(per_fx), zero, slope * x), (zero, lanes(per_fy), slope * y)), square


@kernel
def rays_of(points: Array, start: int, stop: int, intrinsics: Array) -> Array:
    """Return the rays of these columns of `points`. Errors on them come out in half diagonals."""
    n, width = stop - start, points.shape[1]
    rays = np.empty((18, n))
    per_fx = math.exp(-intrinsics[LOG_FOCAL])
    per_fy = math.exp(intrinsics[LOG_ASPECT] - intrinsics[LOG_FOCAL])
    for side in range(2):
        for i in range(0, n, WIDTH):
            at = 2 * side * width + start + i
            found, _ = _side(intrinsics, read(points, at, n - i), read(points, at + width, n - i), per_fx, per_fy)
            for row, value in enumerate(found[0] + found[1] + found[2]):
                write(rays, (9 * side + row) * n + i, n - i, value)
    return rays


@inline
def _equations(points: Array, start: int, stop: int, intrinsics: Array, m: Mat, threshold: float) -> Array:
    """A column for each match: its weighted derivatives by the matrix and the intrinsics, then its residual."""
    n, width, scale, cutoff = stop - start, points.shape[1], LOSS_SCALE * threshold, LOSS_CUTOFF * threshold
    rows = np.empty((_SIZE, n))
    per_fx = math.exp(-intrinsics[LOG_FOCAL])
    per_fy = math.exp(intrinsics[LOG_ASPECT] - intrinsics[LOG_FOCAL])
    for i in range(0, n, WIDTH):
        x1, y1 = read(points, start + i, n - i), read(points, width + start + i, n - i)
        x2, y2 = read(points, 2 * width + start + i, n - i), read(points, 3 * width + start + i, n - i)
        residual = weight = lanes(0.0)
        for on_model in range(2):  # a geometric error's slopes are those at the match once it is moved onto the model
            first, square1 = _side(intrinsics, x1, y1, per_fx, per_fy)
            second, square2 = _side(intrinsics, x2, y2, per_fx, per_fy)
            ray1, ray2 = first[0], second[0]
            line1, line2 = apply(transpose(m), ray2), apply(m, ray1)
            dx1 = dot(line1, first[1])
            dy1 = dot(line1, first[2])
            dx2 = dot(line2, second[1])
            dy2 = dot(line2, second[2])
            if not on_model:
                residual, steepness = dot(ray2, line2), dx1 * dx1 + dy1 * dy1 + dx2 * dx2 + dy2 * dy2 + 1e-30
                weight = 1 / root(fused(residual * residual, scale**-2, steepness))
                weight, pull = if_below(residual * residual, cutoff**2 * steepness, weight, 0.0), residual / steepness
                x1, y1, x2, y2 = x1 - pull * dx1, y1 - pull * dy1, x2 - pull * dx2, y2 - pull * dy2
        along_x, along_y = line1[0] * ray1[0] + line2[0] * ray2[0], line1[1] * ray1[1] + line2[1] * ray2[1]
        radial1, radial2, by_matrix = line1[2] * square1, line2[2] * square2, outer(ray2, ray1)
        by_intrinsics = (
            0 - along_x - along_y,
            radial1 + radial2,
            radial1 * square1 + radial2 * square2,
            0 - dx1 - dx2,
            0 - dy1 - dy2,
        )
        for row, value in enumerate(by_matrix[0] + by_matrix[1] + by_matrix[2] + by_intrinsics + (along_y, residual)):
            write(rows, row * n + i, n - i, weight * value)
    return rows


@kernel
def _put_products(normal: Array, rows: Array) -> None:
    n = rows.shape[1]
    for a in range(_SIZE):
        for b in range(a + 1):
            sums = lanes(0.0)
            for i in range(0, n, WIDTH):
                sums = fused(read(rows, a * n + i, n - i), read(rows, b * n + i, n - i), sums)
            normal[a, b] = normal[b, a] = total(sums)


@inline
def _scaled(m: Mat, left: float, right: float) -> Mat:
    """diag(left, left, 1) M diag(right, right, 1)."""
    return (
        (left * right * m[0][0], left * right * m[0][1], left * m[0][2]),
        (left * right * m[1][0], left * right * m[1][1], left * m[1][2]),
        (right * m[2][0], right * m[2][1], m[2][2]),
    )


@kernel
def _refine_from_afar(rays: Array, m: Mat, threshold: float, essential: bool) -> Mat:
    """Refine a matrix that may be far off."""
    m = epipolar.polish(rays, m, 2 * threshold, _WIDE_CUTOFF * threshold, 2, essential)
    return epipolar.finish(rays, m, threshold, 2, essential)


@long_kernel
def refit_pairs(
    points: Array,
    offsets: Array,
    intrinsics: Array,
    matrices: Array,
    threshold: float,
    homographies: Array,
    shares: Array,
    errors: Array,
) -> None:
    """Give `matrices` a chance to leave a minimum that distortion had made.

    Then write each pair's dominant homography (NaN for none), the share of its inliers on that, and all squared errors.
    """
    for p in range(len(matrices)):
        rays, m = rays_of(points, offsets[p], offsets[p + 1], intrinsics), load(matrices[p])
        other = epipolar.finish(rays, _refine_from_afar(rays, m, 4 * threshold, False), threshold, 4, False)
        m = other if epipolar.final_loss(rays, other, threshold) < epipolar.final_loss(rays, m, threshold) else m
        own = epipolar.errors_under(rays, m)
        homography, homography_errors = local_optimisation.find_homography(rays, own, threshold, 2 * threshold, p)
        put(matrices[p], m)
        put(homographies[p], homography)
        shares[p] = count_under(homography_errors, (2 * threshold) ** 2) / max(count_under(own, threshold**2), 1)
        for i in range(len(own)):
            errors[offsets[p] + i] = own[i]


@long_kernel
def fit_essentials(
    points: Array,
    offsets: Array,
    intrinsics: Array,
    matrices: Array,
    homographies: Array,
    focal_scale: float,
    threshold: float,
    found: Array,
) -> Array:
    """Write each pair's best essential matrix under these intrinsics into `found`, and return the losses.

    It starts from the pair's matrix and from both poses of its homography. Those were fitted at a focal length that
    is smaller by `focal_scale`.
    """
    losses = filled(len(matrices), math.inf)
    for p in range(len(matrices)):
        rays = rays_of(points, offsets[p], offsets[p + 1], intrinsics)
        for twin in (0.0, 1.0, -1.0):
            m = _scaled(load(matrices[p]), focal_scale, focal_scale)
            if twin:
                if math.isnan(homographies[p, 0, 0]):
                    break
                rotation, translation = decompose_homography(
                    _scaled(load(homographies[p]), 1 / focal_scale, focal_scale), twin
                )
                m = cross_times(translation, rotation)
            m = _refine_from_afar(rays, epipolar.nearest_essential(m), threshold, True)
            loss = epipolar.final_loss(rays, m, threshold)
            if loss < losses[p] or not twin:
                losses[p] = loss
                put(found[p], m)
    return losses


@long_kernel
def linearise(
    points: Array,
    offsets: Array,
    intrinsics: Array,
    matrices: Array,
    threshold: float,
    essential: bool,
    normals: Array,
) -> Array:
    """Refine `matrices` under these intrinsics, and return their losses.

    `normals` (P, 2, 16, 16) gets each pair's normal equations, and the same with its matrix eliminated: the first nine
    rows then say how that follows the other unknowns, with the sign reversed.
    """
    losses = np.empty(len(matrices))
    for p in range(len(matrices)):
        rays, m = rays_of(points, offsets[p], offsets[p + 1], intrinsics), load(matrices[p])
        m = epipolar.finish(rays, epipolar.nearest_essential(m) if essential else m, threshold, 4, essential)
        put(matrices[p], m)
        losses[p], whole, reduced = epipolar.final_loss(rays, m, threshold), normals[p, 0], normals[p, 1]
        _put_products(whole, _equations(points, offsets[p], offsets[p + 1], intrinsics, m, threshold))
        for a in range(_SIZE):
            for b in range(_SIZE):
                reduced[a, b] = whole[a, b] + (threshold**2 if a == b < 9 else 0.0)
        epipolar.constrain(reduced, m, essential)
        for pivot in range(9):
            eliminate(reduced, _SIZE, pivot, pivot)
    return losses
