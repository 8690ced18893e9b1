"""Bundle adjustment on rays, so that one routine serves every camera model.

It works on a sample of the points, so a step is linear in the images. `schur_complement.py` solves for a step.
"""

import math

import numpy as np

from ..algebra import Array, apply, combine
from ..arrays import filled, repeated
from ..compiling import inline, kernel, long_kernel
from .reprojection import NOISE, TERMS, linearise, move_view, point_system, three
from .schur_complement import pattern_of, solve
from .views import (
    GROUP,
    IMAGE,
    NEXT,
    NONE,
    PLACED,
    POINT,
    SLACK,
    Arrays,
    centre_of,
    length,
    minus,
    put_row,
    row,
    view_of,
)

POINTS_PER_IMAGE = 60  # ten for each unknown; the other points follow afterwards
MOST_POINTS = 120_000  # with more images each gets fewer, down to half, since an observation takes 200 bytes
MOST_OBSERVATIONS = 8  # of one point. A video's tracks are far longer, and neighbouring frames add little
CONVERGED = 0.003  # a step that lowers the loss by a smaller share is the last


@long_kernel
def adjust(model: Arrays, free: Array, steps: int, most_iterations: int) -> float:
    """Move the `free` images, their points and the intrinsics that only they have. Returns the mean loss."""
    views, intrinsics, points = model.views, model.intrinsics, model.points
    rows, number = _number_unknowns(model, free)
    chosen, starts, seen = _sample(model, free)
    images, groups = repeated(len(seen), NONE), repeated(len(free), NONE)
    for at in range(len(seen)):
        images[at] = rows[model.nodes[seen[at], IMAGE]]
    for at in range(len(free)):
        groups[at] = rows[len(views) + int(views[free[at], GROUP])]
    pattern = pattern_of(starts, images, groups)
    terms, positions = np.empty((2 * len(seen), TERMS)), np.empty((len(chosen), 3))
    damping, loss = 1e-4, _refine_sample(model, chosen, starts, seen, terms, 0)
    for _ in range(steps if len(chosen) else 0):
        views_before, intrinsics_before = _rows(views, free), _rows(intrinsics, _free_groups(rows, len(views)))
        for k in range(len(chosen)):
            put_row(positions, k, 0, row(points, chosen[k]))
        change = solve(pattern, terms, _priors(model, rows, number), damping, most_iterations)
        _apply(model, rows, change)
        gain = loss - _refine_sample(model, chosen, starts, seen, terms, 2)
        if gain > 0:
            loss, damping = loss - gain, max(damping / 10, 1e-8)
            if gain < CONVERGED * loss:
                break
        else:
            _put_rows(views, free, views_before)
            _put_rows(intrinsics, _free_groups(rows, len(views)), intrinsics_before)
            _put_rows(points, chosen, positions)
            _refine_sample(model, chosen, starts, seen, terms, 0)
            damping *= 100
    refine_points(model, free)
    return loss / max(len(seen), 1)


@kernel
def _rows(values: Array, chosen: Array) -> Array:
    out = np.empty((len(chosen), values.shape[1]))
    for k in range(len(chosen)):
        for column in range(values.shape[1]):
            out[k, column] = values[chosen[k], column]
    return out


@kernel
def _put_rows(values: Array, chosen: Array, rows: Array) -> None:
    for k in range(len(chosen)):
        for column in range(rows.shape[1]):
            values[chosen[k], column] = rows[k, column]


@kernel
def _free_groups(rows: Array, num_images: int) -> Array:
    groups, found = repeated(len(rows) - num_images, 0), 0
    for group in range(len(groups)):
        groups[found] = group
        found += rows[num_images + group] != NONE
    return groups[:found]


@inline
def _number_unknowns(model: Arrays, free: Array) -> tuple[Array, int]:
    """The row of the unknowns for each image and then each group, or NONE; and the number of rows."""
    views, intrinsics = model.views, model.intrinsics
    rows, members, number = repeated(len(views) + len(intrinsics), NONE), repeated(len(intrinsics), 0), len(free)
    for k in range(len(free)):
        group = int(views[free[k], GROUP])
        rows[free[k]] = k
        members[group] += 1
        if members[group] == intrinsics[group, PLACED] and intrinsics[group, SLACK] > 0 and len(free) > 2:
            rows[len(views) + group], number = number, number + 1
    return rows, number


@kernel
def _observations(model: Arrays, point: int, own: int, out: Array) -> int:
    """Write some of a point's nodes, evenly spread and with `own` among them. Returns how many."""
    nodes, total, node = model.nodes, 0, model.latest[point]
    while node != NONE:
        total, node = total + 1, nodes[node, NEXT]
    found, node, most = 0, model.latest[point], min(total, MOST_OBSERVATIONS)
    for place in range(total):
        if node == own or place * (most - 1) % max(total - 1, 1) < most - 1:
            out[found], found = node, found + 1
        node = nodes[node, NEXT]
    return found


@kernel
def _sample(model: Arrays, free: Array) -> tuple[Array, Array, Array]:
    """For each free image, an even sample of its points, those seen three times first; and their nodes."""
    views, offsets, nodes, latest = model.views, model.offsets, model.nodes, model.latest
    each_gets = min(max(MOST_POINTS // len(free), POINTS_PER_IMAGE // 2), POINTS_PER_IMAGE)
    most = len(free) * each_gets
    chosen, starts, number = repeated(most, 0), repeated(most + 1, 0), 0
    seen, some = np.empty(most * (MOST_OBSERVATIONS + 1), np.int64), repeated(MOST_OBSERVATIONS + 1, 0)
    taken, counts = _unmarked(latest[-1]), repeated(len(views), 0)
    for image in free:
        wanted, size = max(each_gets - counts[image], each_gets // 5), offsets[image + 1] - offsets[image]
        for visit in range(2 * size):
            node = offsets[image] + visit * 7919 % size  # a prime stride, as keypoints often come sorted
            point = nodes[node, POINT]
            if point == NONE or taken[point] or nodes[latest[point], NEXT] == NONE:
                continue
            if visit < size and nodes[nodes[latest[point], NEXT], NEXT] == NONE:
                continue
            taken[point], chosen[number], at = True, point, starts[number]
            for each in some[: _observations(model, point, node, some)]:
                seen[at], at = each, at + 1
                counts[nodes[each, IMAGE]] += 1
            number, wanted = number + 1, wanted - 1
            starts[number] = at
            if not wanted:
                break
    return chosen[:number], starts[: number + 1], seen[: starts[number]]


@kernel
def _unmarked(size: int) -> Array:
    marks = np.empty(size, np.bool_)
    for i in range(size):
        marks[i] = False
    return marks


@kernel
def _linearise_point(model: Arrays, point: int, own: Array, terms: Array, at: int) -> float:
    """Write the terms of these nodes' observations of a point, from row `at` on. Returns their loss."""
    position, product = row(model.points, point), 1.0
    for k in range(len(own)):
        view = view_of(model.views, model.intrinsics, model.nodes[own[k], IMAGE])
        product *= 1 + linearise(view, row(model.rays, own[k]), position, NOISE, terms, at + 2 * k)
    return math.log(product)


@kernel
def _move_point(model: Arrays, point: int, own: Array, terms: Array, at: int) -> None:
    """Towards these nodes' rays, by at most half its range: one with little parallax would leap behind its cameras."""
    _linearise_point(model, point, own, terms, at)
    position, (inverse, gradient) = row(model.points, point), point_system(terms, at, at + 2 * len(own), 1e-5)
    shift, reach = apply(inverse, gradient), length(minus(position, centre_of(model.views, model.nodes[own[0], IMAGE])))
    put_row(model.points, point, 0, combine(1.0, position, -min(1.0, reach / (2 * length(shift) + 1e-150)), shift))


@kernel
def _refine_sample(model: Arrays, chosen: Array, starts: Array, seen: Array, terms: Array, steps: int) -> float:
    """Returns the loss, with that of the priors on the intrinsics."""
    loss, intrinsics = 0.0, model.intrinsics
    for k in range(len(chosen)):
        own = seen[starts[k] : starts[k + 1]]
        for _ in range(steps):
            _move_point(model, chosen[k], own, terms, 2 * starts[k])
        loss += _linearise_point(model, chosen[k], own, terms, 2 * starts[k])
    for group in range(len(intrinsics)):
        for entry in range(2 if intrinsics[group, SLACK] * intrinsics[group, PLACED] > 0 else 0):
            loss += (intrinsics[group, entry] / intrinsics[group, SLACK + entry]) ** 2
    return loss


@kernel
def refine_points(model: Arrays, images: Array) -> None:
    """Let all points that these images see follow them."""
    offsets, nodes = model.offsets, model.nodes
    done, own = _unmarked(model.latest[-1]), repeated(MOST_OBSERVATIONS + 1, 0)
    terms = np.empty((2 * len(own), TERMS))
    for image in images:
        for node in range(offsets[image], offsets[image + 1]):
            point = nodes[node, POINT]
            if point != NONE and not done[point]:
                done[point] = True
                _move_point(model, point, own[: _observations(model, point, node, own)], terms, 0)


@inline
def _priors(model: Arrays, rows: Array, number: int) -> Array:
    """As `solve` takes them: they pull the intrinsics towards those given."""
    priors = filled(12 * number, 0.0).reshape(2, number, 6)
    for group in _free_groups(rows, len(model.views)):
        at = rows[len(model.views) + group]
        for entry in range(2):
            priors[0, at, entry] = model.intrinsics[group, SLACK + entry] ** -2
            priors[1, at, entry] = -priors[0, at, entry] * model.intrinsics[group, entry]
    return priors


@inline
def _apply(model: Arrays, rows: Array, change: Array) -> None:
    views, intrinsics = model.views, model.intrinsics
    for image in range(len(views)):
        if rows[image] != NONE:
            move_view(views, image, three(change, rows[image], 0), three(change, rows[image], 3))
    for group in _free_groups(rows, len(views)):
        for entry in range(2):  # distortion under -1 would fold the image
            value = intrinsics[group, entry] + change[rows[len(views) + group], entry]
            intrinsics[group, entry] = min(max(value, -0.9 if entry else -2.0), 3.0)
