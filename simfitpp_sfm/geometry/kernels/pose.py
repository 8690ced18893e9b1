"""Relative pose from an epipolar matrix, and which matches lie in front of both cameras."""

import math
from typing import Any

import numpy as np

from .base import (
    Array,
    Mat,
    Vec,
    apply,
    cofactors,
    column,
    combine,
    cross,
    dot,
    inline,
    inner,
    kernel,
    load,
    mix,
    store,
    transpose,
    unit,
)
from .epipolar import squared_error


@inline
def null_vector(m: Mat) -> Vec:
    """The unit vector v with M v = 0, for a matrix of rank 2."""
    rows = cofactors(m)
    best = rows[0]
    for row in rows:
        if dot(row, row) > dot(best, best):
            best = row
    return combine(1 / math.sqrt(dot(best, best)), best, 0.0, best)


@inline
def cross_times(v: Vec, m: Mat) -> Mat:
    """[v]x M."""
    columns = transpose(m)
    return transpose((cross(v, columns[0]), cross(v, columns[1]), cross(v, columns[2])))


@inline
def _in_front(rays: Array, rotation: Mat, translation: Vec, i: Any, tolerance: float) -> bool:
    """Positive depth in both views, or rays parallel within `tolerance` pixels: then noise decides the sign."""
    a, b = apply(rotation, column(rays, 0, i)), column(rays, 9, i)
    normal = cross(a, b)
    if dot(cross(b, translation), normal) > 0 and dot(cross(a, translation), normal) > 0:
        return True
    by_x1, by_x2 = column(rays, 3, i), column(rays, 12, i)
    per_pixel = dot(by_x1, by_x1) * dot(b, b) + dot(by_x2, by_x2) * dot(a, a)
    return dot(a, b) > 0 and dot(normal, normal) < tolerance**2 * per_pixel


@kernel
def squared_errors(rays: Array, rotation: Array, translation: Array, tolerance: float) -> Array:
    """Squared Sampson distances under a pose, infinite for matches behind a camera."""
    r, t, out = load(rotation), (translation[0], translation[1], translation[2]), np.empty(rays.shape[1])
    essential = cross_times(t, r)
    for i in range(len(out)):
        out[i] = squared_error(rays, essential, i, i) if _in_front(rays, r, t, i, tolerance) else math.inf
    return out


@inline
def _votes(rays: Array, rotation: Mat, translation: Vec, inliers: Array) -> tuple[int, int]:
    ahead = behind = seen = 0
    stride = inliers.sum() // 64 + 1
    for i in range(len(inliers)):
        seen += inliers[i]
        if inliers[i] and seen % stride == 0:
            ahead += _in_front(rays, rotation, translation, i, 0.0)
            behind += _in_front(rays, rotation, combine(-1.0, translation, 0.0, translation), i, 0.0)
    return ahead, behind


@kernel
def votes(rays: Array, rotation: Array, translation: Array, inliers: Array) -> tuple[int, int]:
    """How many of a sample of the masked matches are in front with this translation, and with its opposite."""
    return _votes(rays, load(rotation), (translation[0], translation[1], translation[2]), inliers)


@kernel
def decompose(rays: Array, matrix: Array, inliers: Array) -> tuple[Array, Array]:
    """Rotation (3, 3) and unit translation (3,) of the nearest essential matrix, with most inliers in front."""
    m = load(matrix)
    t = null_vector(transpose(m))
    # Crossing with both epipoles swaps the two singular values, so adding the result makes them equal.
    swapped = cross_times(t, transpose(cross_times(null_vector(m), transpose(m))))
    essential = unit(mix(1.0, m, math.copysign(1.0, inner(m, swapped)), swapped))
    rotation, translation, most = m, t, -1
    for twist in (1.0, -1.0):
        r = mix(2.0, cofactors(essential), twist * math.sqrt(2), cross_times(t, essential))  # Horn, 1990
        ahead, behind = _votes(rays, r, t, inliers)
        if max(ahead, behind) > most:
            rotation, translation, most = r, combine(1.0 if ahead >= behind else -1.0, t, 0.0, t), max(ahead, behind)
    return store(rotation), np.array(translation)
