"""The reprojection error of one observation, under a Cauchy loss, and the small solvers that lower it."""

import math

import numpy as np

from ..algebra import (
    Array,
    Mat,
    Vec,
    apply,
    cofactors,
    combine,
    cross,
    dot,
    from_flat,
    mix,
    outer,
    put_flat,
    times,
    transpose,
)
from ..compiling import inline, kernel
from .views import CENTRE, View, centre_of, corrected, length, minus, put_row

NOISE = 0.0015  # of the image side: the scale of the robust loss
# The columns of an observation's terms (2, TERMS): derivatives by a rotation of the camera, by the point (and with the
# other sign by the centre) and by the two corrections of the intrinsics; then the residual. All are weighted.
BY_ROTATION, BY_POINT, BY_INTRINSICS, RESIDUAL, TERMS = 0, 3, 6, 8, 9
_BEHIND = 1e4  # the squared residual of a point behind the camera


@inline
def linearise(view: View, ray: Vec, point: Vec, noise: float, terms: Array, at: int) -> float:
    """Fill two rows of `terms`, and return the squared residual. It lies in the plane that touches the observed ray."""
    local = apply(view[0], minus(point, view[1]))
    nearness = 1 / (length(local) + 1e-12)
    predicted, (x, y, z) = times(nearness, local), corrected(view, ray)
    fold, precision = 1 / (1 + z + 1e-9), 1 / (noise * view[4])  # or a longer lens would shrink every error
    axes = (1 - x * x * fold, -x * y * fold, -x), (-x * y * fold, 1 - y * y * fold, -y)
    ahead = dot(predicted, (x, y, z)) > 0
    squared = (dot(axes[0], predicted) ** 2 + dot(axes[1], predicted) ** 2) * precision**2 if ahead else _BEHIND
    weight, off_axis = ahead * precision / math.sqrt(1 + squared), 1 - ray[2] ** 2
    for k in range(2):
        residual, outwards = dot(axes[k], predicted), z * (y if k else x)
        put_row(terms, at + k, BY_ROTATION, times(weight, cross(predicted, axes[k])))
        across = combine(weight * nearness, axes[k], -weight * nearness * residual, predicted)
        put_row(terms, at + k, BY_POINT, apply(transpose(view[0]), across))
        terms[at + k, BY_INTRINSICS] = weight * (outwards + residual)
        terms[at + k, BY_INTRINSICS + 1] = -weight * outwards * off_axis / (1 + view[3] * off_axis)
        terms[at + k, RESIDUAL] = weight * residual
    return float(squared)


@inline
def three(values: Array, i: int, at: int) -> Vec:
    return values[i, at], values[i, at + 1], values[i, at + 2]


@kernel
def point_system(terms: Array, start: int, stop: int, damping: float) -> tuple[Mat, Vec]:
    """The inverse of a point's damped normal matrix, and its gradient, from these rows of the terms."""
    gradient = 0.0, 0.0, 0.0
    normal = outer(gradient, gradient)
    for at in range(start, stop):
        by_point = three(terms, at, BY_POINT)
        gradient = combine(1.0, gradient, terms[at, RESIDUAL], by_point)
        normal = mix(1.0, normal, 1.0, outer(by_point, by_point))
    (xx, xy, xz), (_, yy, yz), (_, _, zz) = normal
    scale, floor = 1 + damping, 1e-9 * (xx + yy + zz) + 1e-30
    normal = (xx * scale + floor, xy, xz), (xy, yy * scale + floor, yz), (xz, yz, zz * scale + floor)
    adjugate = cofactors(normal)
    return mix(1 / dot(adjugate[0], normal[0]), adjugate, 0.0, adjugate), gradient


@kernel
def invert(matrix: Array) -> None:
    """A positive definite one, in place, by Gauss-Jordan."""
    n = len(matrix)
    for pivot in range(n):
        scale, matrix[pivot, pivot] = 1 / matrix[pivot, pivot], 1.0
        for b in range(n):
            matrix[pivot, b] *= scale
        for a in range(n):
            if a != pivot:
                factor, matrix[a, pivot] = matrix[a, pivot], 0.0
                for b in range(n):
                    matrix[a, b] -= factor * matrix[pivot, b]


@kernel
def move_view(views: Array, image: int, rotation: Vec, shift: Vec) -> None:
    """Rotate it by a rotation vector (Rodrigues), and shift its centre."""
    angle, columns = length(rotation) + 1e-30, transpose(from_flat(views[image]))
    axis, rotated = times(1 / angle, rotation), np.empty((3, 3))
    for k in range(3):
        once = cross(axis, columns[k])
        change = combine(math.sin(angle), once, 1 - math.cos(angle), cross(axis, once))
        put_row(rotated, k, 0, combine(1.0, columns[k], 1.0, change))
    put_flat(views[image], transpose((three(rotated, 0, 0), three(rotated, 1, 0), three(rotated, 2, 0))))
    put_row(views, image, CENTRE, combine(1.0, centre_of(views, image), 1.0, shift))
