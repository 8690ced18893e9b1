"""Rays and points of posed images. Unlike the pair kernels, these take one vector (3,) in each row of an array.

The distance between two unit vectors stands for the angle between them, in radians.
"""

import math

import numpy as np

from ..algebra import Array, Vec, apply, combine, direction, dot, load, transpose
from ..compiling import inline, kernel

FARTHEST = 200.0  # baselines; where a point without parallax is put


@inline
def row(vectors: Array, i: int) -> Vec:
    return np.float64(vectors[i, 0]), np.float64(vectors[i, 1]), np.float64(vectors[i, 2])


@inline
def corrected(ray: Vec, widening: float, distortion: float) -> Vec:
    """A unit ray under a corrected lens. Distortion grows with the squared sine of its angle with the axis."""
    factor = widening * (1 + distortion * (1 - ray[2] ** 2))
    return direction((ray[0] * factor, ray[1] * factor, ray[2]))


@inline
def _apart(a: Vec, b: Vec) -> float:
    difference = combine(1.0, a, -1.0, b)
    return math.sqrt(dot(difference, difference))


@inline
def _towards(point: Vec, centre: Array) -> Vec:
    return direction((point[0] - centre[0], point[1] - centre[1], point[2] - centre[2] + 1e-150))


@kernel
def world_rays(rays: Array, correction: Array, cam_from_world: Array) -> Array:
    """`correction` (2,) corrects the unit rays (N, 3): the log of a factor on the focal length, and a distortion."""
    out, turn, widening = np.empty((len(rays), 3)), transpose(load(cam_from_world)), math.exp(-correction[0])
    for i in range(len(rays)):
        out[i, 0], out[i, 1], out[i, 2] = apply(turn, corrected(row(rays, i), widening, correction[1]))
    return out


@kernel
def angular_errors(rays: Array, centre: Array, points: Array) -> Array:
    """The angle by which each of the world rays from a centre misses its point."""
    errors = np.empty(len(rays))
    for i in range(len(rays)):
        errors[i] = _apart(_towards(row(points, i), centre), row(rays, i))
    return errors


@kernel
def triangulate_midpoints(rays1: Array, centre1: Array, rays2: Array, centre2: Array) -> tuple[Array, Array, Array]:
    """The midpoints (N, 3) between world rays, their parallax, and the sum of the angles by which the rays miss."""
    points, parallax, errors = np.empty((len(rays1), 3)), np.empty(len(rays1)), np.empty(len(rays1))
    start = centre1[0], centre1[1], centre1[2]
    baseline = centre2[0] - centre1[0], centre2[1] - centre1[1], centre2[2] - centre1[2]
    farthest, middle = FARTHEST * math.sqrt(dot(baseline, baseline)), combine(1.0, start, 0.5, baseline)
    for i in range(len(rays1)):
        ray1, ray2 = row(rays1, i), row(rays2, i)
        cosine, along1, along2 = dot(ray1, ray2), dot(ray1, baseline), dot(ray2, baseline)
        sine2 = max(1 - cosine**2, 1e-12)
        range1, range2 = (along1 - cosine * along2) / sine2, (cosine * along1 - along2) / sine2
        if min(range1, range2) <= 0 or max(range1, range2) > farthest:
            range1 = range2 = farthest
        point = combine(1.0, middle, 0.5, combine(range1, ray1, range2, ray2))
        seen1, seen2 = _towards(point, centre1), _towards(point, centre2)
        points[i, 0], points[i, 1], points[i, 2] = point
        parallax[i], errors[i] = _apart(seen1, seen2), _apart(seen1, ray1) + _apart(seen2, ray2)
    return points, parallax, errors
