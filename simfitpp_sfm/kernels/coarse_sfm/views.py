"""Rays and points of posed images, which is all that a coarse reconstruction is made of.

A keypoint is known by its node, its place among the keypoints of all images. The distance between two unit vectors
stands for the angle between them, in radians.
"""

import math
from typing import NamedTuple

import numpy as np

from ..algebra import Array, Mat, Vec, apply, combine, direction, dot, from_flat, transpose
from ..compiling import inline

NONE = -1
# The columns of `views`, after the rotation from the world. FIELD is the longer side over the given focal length.
CENTRE, FIELD, GROUP, RANGE, VIEW_COLUMNS = 9, 12, 13, 14, 15
# The columns of `intrinsics`: corrections to the given camera, their prior deviations, and the images placed so far.
LOG_FOCAL, DISTORTION, SLACK, PLACED, INTRINSICS_COLUMNS = 0, 1, 2, 4, 5
PARALLAX = 3  # the column of `points` after the position: the widest angle at which it was triangulated
IMAGE, POINT, NEXT = range(3)  # the columns of `nodes`. NEXT leads through a point's observations, the latest first

TOLERANCE = 0.015  # of the longer image side: room for crude intrinsics, and far less than between two copies
FIRM = 0.02  # radians of parallax, some ten times the noise: a depth good to 10%
FARTHEST = 200.0  # baselines; where a point without parallax is put
INFINITY = 1e12  # where one is put if there is no baseline. It is too far for an adjustment to shift the images

View = tuple[Mat, Vec, float, float, float, float]  # rotation, centre, widening of the rays, distortion, field, range


class Arrays(NamedTuple):
    views: Array  # (N, VIEW_COLUMNS)
    intrinsics: Array  # (G, INTRINSICS_COLUMNS), for each group of images that share them
    offsets: Array  # (N + 1,) each image's first node
    rays: Array  # (K, 3) float32 unit rays, by the cameras as given
    # (K,) float32 distances to the points behind them, in their image's RANGE. Zero for none, negative if not firm.
    depths: Array
    # The rest is empty except while it is being built.
    nodes: Array  # (K, 3) int32
    points: Array  # (P, 4)
    latest: Array  # (P + 1,) int32: each point's latest observation, and at the end the number of points


@inline
def row(vectors: Array, i: int) -> Vec:
    return np.float64(vectors[i, 0]), np.float64(vectors[i, 1]), np.float64(vectors[i, 2])


@inline
def put_row(vectors: Array, i: int, at: int, vector: Vec) -> None:
    vectors[i, at], vectors[i, at + 1], vectors[i, at + 2] = vector


@inline
def centre_of(views: Array, image: int) -> Vec:
    return views[image, CENTRE], views[image, CENTRE + 1], views[image, CENTRE + 2]


@inline
def view_of(views: Array, intrinsics: Array, image: int) -> View:
    group = int(views[image, GROUP])
    widening = math.exp(-intrinsics[group, LOG_FOCAL])
    field = min(views[image, FIELD] * widening, 2.0)  # beyond that a lens is a fisheye, and angles no longer grow
    rotation, centre = from_flat(views[image]), centre_of(views, image)
    return rotation, centre, widening, intrinsics[group, DISTORTION], field, views[image, RANGE]


@inline
def length(vector: Vec) -> float:
    return math.sqrt(dot(vector, vector))


@inline
def minus(a: Vec, b: Vec) -> Vec:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inline
def corrected(view: View, ray: Vec) -> Vec:
    """A unit ray under the corrected intrinsics. Distortion grows with the squared sine of its angle with the axis."""
    factor = view[2] * (1 + view[3] * (1 - ray[2] ** 2))
    return direction((ray[0] * factor, ray[1] * factor, ray[2]))


@inline
def world_ray(view: View, ray: Vec) -> Vec:
    return apply(transpose(view[0]), corrected(view, ray))


@inline
def point_behind(view: View, ray: Vec, depth: float) -> Vec:
    """Along a world ray, at one of the `depths`."""
    return combine(1.0, view[1], abs(depth) * view[5], ray)


@inline
def towards(point: Vec, centre: Vec) -> Vec:
    return direction((point[0] - centre[0], point[1] - centre[1], point[2] - centre[2] + 1e-150))


@inline
def error(view: View, ray: Vec, point: Vec) -> float:
    """By how many tolerances a world ray misses a point."""
    return length(minus(towards(point, view[1]), ray)) / (TOLERANCE * view[4])


@inline
def midpoint(first: View, ray1: Vec, second: View, ray2: Vec) -> tuple[Vec, float, float]:
    """The point between two world rays, its parallax, and by how many tolerances the rays miss it together."""
    baseline = minus(second[1], first[1])
    cosine, along1, along2 = dot(ray1, ray2), dot(ray1, baseline), dot(ray2, baseline)
    sine2, farthest = max(1 - cosine**2, 1e-12), FARTHEST * length(baseline)
    farthest = farthest if farthest else INFINITY
    range1, range2 = (along1 - cosine * along2) / sine2, (cosine * along1 - along2) / sine2
    if min(range1, range2) <= 0 or max(range1, range2) > farthest:
        range1 = range2 = farthest
    point = combine(1.0, combine(0.5, first[1], 0.5, second[1]), 0.5, combine(range1, ray1, range2, ray2))
    seen1, seen2 = towards(point, first[1]), towards(point, second[1])
    missed = length(minus(seen1, ray1)) + length(minus(seen2, ray2))
    return point, length(minus(seen1, seen2)), 2 * missed / (TOLERANCE * (first[4] + second[4]))
