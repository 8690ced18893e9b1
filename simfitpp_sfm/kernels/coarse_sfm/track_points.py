"""Start, extend and merge tracks, triangulate them, and note how far away the points are. `matches` are nodes."""

import numpy as np

from ..algebra import Array
from ..arrays import median
from ..compiling import inline, long_kernel
from .views import (
    FIRM,
    IMAGE,
    NEXT,
    NONE,
    PARALLAX,
    POINT,
    RANGE,
    Arrays,
    error,
    length,
    midpoint,
    minus,
    put_row,
    row,
    view_of,
    world_ray,
)


@long_kernel
def add_matches(model: Arrays, matches: Array) -> None:
    """Put each of one edge's matches on a track, if it fits the poses and the firm points that its nodes have."""
    views, intrinsics, _, rays, _, nodes, points, latest = model
    first = view_of(views, intrinsics, nodes[matches[0, 0], IMAGE])
    second = view_of(views, intrinsics, nodes[matches[0, 1], IMAGE])
    for i in range(len(matches)):
        here, there = matches[i, 0], matches[i, 1]
        point, other = nodes[here, POINT], nodes[there, POINT]
        if point == other != NONE:
            continue
        if point == NONE or (other != NONE and points[other, PARALLAX] > points[point, PARALLAX]):
            point, other = other, point
        ray1, ray2 = world_ray(first, row(rays, here)), world_ray(second, row(rays, there))
        position, parallax, missed = midpoint(first, ray1, second, ray2)
        for each in (point, other):
            if each != NONE and points[each, PARALLAX] > FIRM:
                missed = max(missed, max(error(first, ray1, row(points, each)), error(second, ray2, row(points, each))))
        if not missed < 1:
            continue
        if point == NONE:
            point = latest[-1]
            latest[-1], latest[point], points[point, PARALLAX] = point + 1, NONE, 0.0
        while other != NONE and latest[other] != NONE:
            node, latest[other] = latest[other], nodes[latest[other], NEXT]
            _observe(model, point, node)
        for node in (there, here):
            if nodes[node, POINT] == NONE:
                _observe(model, point, node)
        if points[point, PARALLAX] <= min(FIRM, parallax):
            put_row(points, point, 0, position)
        points[point, PARALLAX] = max(points[point, PARALLAX], parallax)


@inline
def _observe(model: Arrays, point: int, node: int) -> None:
    model.nodes[node, POINT], model.nodes[node, NEXT], model.latest[point] = point, model.latest[point], node


@long_kernel
def note_depths(model: Arrays, images: Array) -> None:
    """Write these images' ranges and `depths`, from the points that fit their keypoints."""
    views, intrinsics, offsets, rays, depths, nodes, points, _ = model
    for image in images:
        view, found = view_of(views, intrinsics, image), 0
        some = np.empty(offsets[image + 1] - offsets[image])
        for node in range(offsets[image], offsets[image + 1]):
            point, depths[node] = nodes[node, POINT], 0.0
            if point != NONE and error(view, world_ray(view, row(rays, node)), row(points, point)) < 1:
                some[found // 8] = depth = length(minus(row(points, point), view[1])) + 1e-30
                depths[node], found = (depth if points[point, PARALLAX] > FIRM else -depth), found + 1
        if found:
            views[image, RANGE] = typical = median(some[: (found + 7) // 8])
            for node in range(offsets[image], offsets[image + 1]):
                depths[node] /= typical
