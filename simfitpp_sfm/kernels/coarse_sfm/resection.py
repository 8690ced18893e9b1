"""Place an image by one edge: by its relative pose, and by the points that the other image, the anchor, sees.

`matches` (M, 2) are nodes, the image's first. Only this edge is asked, since the points of others may be a copy's.
"""

import math

import numpy as np

from ..algebra import Array, apply, combine, direction, dot, from_flat, load, put_flat, sandwich, transpose
from ..arrays import filled, median, repeated, thinned
from ..compiling import kernel, long_kernel
from .reprojection import BY_INTRINSICS, RESIDUAL, TERMS, invert, linearise, move_view, three
from .views import (
    CENTRE,
    GROUP,
    LOG_FOCAL,
    PLACED,
    RANGE,
    SLACK,
    TOLERANCE,
    Arrays,
    centre_of,
    error,
    length,
    midpoint,
    minus,
    point_behind,
    put_row,
    row,
    view_of,
    world_ray,
)

FEWEST_POINTS = 8  # a minimal sample of three, and enough others that chance does not agree
MOST_POINTS = 64  # more do not place an image better than the next adjustment will
WELL_KNOWN = 0.3  # of an edge's inliers. If fewer have points, its own relative pose is better than a resection
_SCALES = (8.0, 4.0, 2.0, 1.0, 0.5, 0.25, 0.25)  # of the loss in a resection's steps, in tolerances
_IDENTITY = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)


@kernel
def _known_points(model: Arrays, anchor: int, matches: Array) -> tuple[Array, Array]:
    """Some of the matches whose anchor's node has a point, a firm one if enough do; and those points."""
    known, found = repeated(len(matches), 0), 0
    for any_point in (False, True):
        found = 0
        for i in range(len(matches)):
            depth, known[found] = model.depths[matches[i, 1]], i
            found += depth > 0 or (any_point and depth < 0)
        if found >= 2 * FEWEST_POINTS:
            break
    known, view = thinned(known[:found], MOST_POINTS), view_of(model.views, model.intrinsics, anchor)
    points = np.empty((len(known), 3))
    for k in range(len(known)):
        node = matches[known[k], 1]
        put_row(points, k, 0, point_behind(view, world_ray(view, row(model.rays, node)), model.depths[node]))
    return known, points


@long_kernel
def place(model: Arrays, image: int, anchor: int, matches: Array, poses: Array) -> float:
    """Move the image by the best of the edge's poses (S, 3, 4), which lead to it. Returns `share_fitting`.

    If it has points already, its range is rescaled so that they meet the anchor's.
    """
    views, intrinsics = model.views, model.intrinsics
    group, (known, points) = int(views[image, GROUP]), _known_points(model, anchor, matches)
    resects = len(known) >= max(float(FEWEST_POINTS), min(WELL_KNOWN * len(matches), float(MOST_POINTS)))
    best, least, start = np.empty(CENTRE + 4), math.inf, intrinsics[group, LOG_FOCAL]
    for trial in range(len(poses)):
        intrinsics[group, LOG_FOCAL] = start
        _step_from(model, image, anchor, poses[trial], matches, known, points)
        if resects:
            _resect(model, image, matches, known, points)
        misfit = _misfit(model, image, matches, known, points)[0]
        if misfit < least or trial == 0:
            least, best[-1] = misfit, intrinsics[group, LOG_FOCAL]
            for column in range(CENTRE + 3):
                best[column] = views[image, column]
    for column in range(CENTRE + 3):
        views[image, column] = best[column]
    intrinsics[group, LOG_FOCAL] = best[-1]
    ranges, found = np.empty(len(known)), 0
    for k in range(len(known)):
        depth = abs(model.depths[matches[known[k], 0]])
        if depth > 0:
            ranges[found] = length(minus(row(points, k), centre_of(views, image))) / depth
            found += 1
    views[image, RANGE] = views[anchor, RANGE]
    if found:
        views[image, RANGE] = median(ranges[:found])
    return share_fitting(model, image, anchor, matches)


@kernel
def _step_from(
    model: Arrays, image: int, anchor: int, pose: Array, matches: Array, known: Array, points: Array
) -> None:
    """By the edge's relative pose. The step's length makes the matches lie where the anchor's points do."""
    views, intrinsics, rays = model.views, model.intrinsics, model.rays
    rotation = sandwich(load(pose), from_flat(views[anchor]), _IDENTITY)
    baseline = pose[0, 3], pose[1, 3], pose[2, 3]
    step = apply(transpose(rotation), direction(baseline) if dot(baseline, baseline) else _IDENTITY[0])
    put_flat(views[image], rotation)
    put_row(views, image, CENTRE, combine(1.0, centre_of(views, anchor), -1.0, step))
    own, other = view_of(views, intrinsics, image), view_of(views, intrinsics, anchor)
    ratios = np.empty(len(known) if len(known) else min(len(matches), MOST_POINTS))
    for k in range(len(ratios)):
        i = known[k] if len(known) else k * len(matches) // len(ratios)
        ray1, ray2 = world_ray(own, row(rays, matches[i, 0])), world_ray(other, row(rays, matches[i, 1]))
        # Where nothing ties the scale, the anchor is taken to see all things at a like range.
        wanted = length(minus(row(points, k), other[1])) if len(known) else views[anchor, RANGE]
        ratios[k] = wanted / length(minus(midpoint(own, ray1, other, ray2)[0], other[1]))
    put_row(views, image, CENTRE, combine(1.0, other[1], -median(ratios), step))


@kernel
def _resect(model: Arrays, image: int, matches: Array, known: Array, points: Array) -> None:
    """Refine the pose on the anchor's points, and the focal length too if no placed image shares it."""
    views, intrinsics = model.views, model.intrinsics
    group, terms, slopes = int(views[image, GROUP]), np.empty((2, TERMS)), np.empty(7)
    own_focal = intrinsics[group, PLACED] == 0 and intrinsics[group, SLACK] > 0
    for scale in _SCALES:
        view, work = view_of(views, intrinsics, image), filled(63, 0.0).reshape(9, 7)
        normal, gradient, change = work[:7], work[7], work[8:]
        for k in range(len(known)):
            linearise(view, row(model.rays, matches[known[k], 0]), row(points, k), scale * TOLERANCE, terms, 0)
            for at in range(2):
                for a in range(7):
                    slopes[a] = -terms[at, a] if 2 < a < BY_INTRINSICS else terms[at, a] * (a < 6 or own_focal)
                for a in range(7):
                    gradient[a] += slopes[a] * terms[at, RESIDUAL]
                    for b in range(7):
                        normal[a, b] += slopes[a] * slopes[b]
        normal[6, 6] += intrinsics[group, SLACK] ** -2 if own_focal else 1.0
        for a in range(7):
            normal[a, a] = normal[a, a] * (1 + 1e-4) + 1e-30
        invert(normal)
        for a in range(7):
            for b in range(7):
                change[0, a] -= normal[a, b] * gradient[b]
        if abs(change[0, 6]) + length(three(change, 0, 0)) < 1:  # else it is lost, or not finite
            move_view(views, image, three(change, 0, 0), three(change, 0, 3))
            intrinsics[group, LOG_FOCAL] += change[0, 6]


@kernel
def _misfit(model: Arrays, image: int, matches: Array, known: Array, points: Array) -> tuple[float, int]:
    view, misfit, fitting = view_of(model.views, model.intrinsics, image), 0.0, 0
    for k in range(len(known)):
        missed = error(view, world_ray(view, row(model.rays, matches[known[k], 0])), row(points, k))
        misfit, fitting = misfit + (missed if missed < 2 else 2.0), fitting + (missed < 1)
    return misfit, fitting


@long_kernel
def share_fitting(model: Arrays, image: int, anchor: int, matches: Array) -> float:
    """Of the matches whose anchor has a point. Epipolar lines would not do, since copies can lie along them."""
    known, points = _known_points(model, anchor, matches)
    fitting = _misfit(model, image, matches, known, points)[1]
    return fitting / len(known) if fitting >= FEWEST_POINTS else 0.0
