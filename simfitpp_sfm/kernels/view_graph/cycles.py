"""The inner loops of cycle consistency: how far a pair's pose is from closing cycles with the admitted pairs.

A pair is known by its rank, the strongest first.
"""

import math
from typing import NamedTuple

import numpy as np

from ..algebra import Array, Mat, Vec, apply, cross, dot, load, sandwich, times, transpose
from ..arrays import median
from ..compiling import inline, kernel, long_kernel
from ..geometry.rotations import rotation_angle

MOST_TRIANGLES = 9  # for a pair, which bounds the work; their median error counts
MOST_NEIGHBOURS = 64  # of an image, searched for triangles; the strongest come first
LONGEST_CYCLE = 12  # beyond this the tolerance admits nearly any rotation
MOST_VISITS = 256  # images visited in search of a longer cycle
_MOST_STEPS = 8  # pairs followed from each visited image, the strongest
_IDENTITY = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)
_OPPOSITE_COSINE = -0.87  # baselines that are over 150 degrees apart span no reliable plane


class Graph(NamedTuple):
    pairs: Array  # (P, 4): the two images in ascending order, the number of poses, and whether it is admitted
    poses: Array  # (P, 3, 3, 4)
    images: Array  # (N + 1, 2): where an image's entries start, and how many of its pairs are admitted
    entries: Array  # (2 P, 3): its admitted pairs in order; and all its neighbours, sorted, with their pair


def empty_graph(endpoints: Array, poses: Array, num_poses: Array, num_images: int) -> Graph:
    images, others = endpoints.ravel(), endpoints[:, ::-1].ravel()
    order = np.argsort(images * num_images + others)
    starts = np.searchsorted(images[order], np.arange(num_images + 1))
    pairs = np.column_stack([endpoints, num_poses, np.zeros_like(num_poses)])
    entries = np.column_stack([np.zeros_like(order), others[order], order // 2])
    return Graph(pairs, poses, np.column_stack([starts, np.zeros_like(starts)]), entries)


@inline
def _directed(poses: Array, pair: int, option: int, forward: bool) -> tuple[Mat, Vec]:
    """The rotation from one image to the other, and the direction to the other camera as the first sees it."""
    pose = poses[pair, option]
    rotation, t = load(pose), (pose[0, 3], pose[1, 3], pose[2, 3])
    if forward:
        return rotation, apply(transpose(rotation), times(-1.0, t))
    return transpose(rotation), t


@inline
def _angle(cosine: float) -> float:
    return math.degrees(math.acos(min(max(cosine, -1.0), 1.0)))


@inline
def _off_arc(direct: Vec, leg1: Vec, leg2: Vec) -> float:
    """The baseline a-b is a positive sum of a-c and c-b: its angle to the arc between them. Zero where unknown."""
    if min(dot(direct, direct), dot(leg1, leg1), dot(leg2, leg2)) < 0.5 or dot(leg1, leg2) < _OPPOSITE_COSINE:
        return 0.0
    normal = cross(leg1, leg2)
    if dot(cross(leg1, direct), normal) > 0 and dot(cross(direct, leg2), normal) > 0:
        return abs(90 - _angle(dot(direct, normal) / math.sqrt(dot(normal, normal))))
    return _angle(max(dot(direct, leg1), dot(direct, leg2)))


@inline
def _other_image(pairs: Array, pair: int, image: int) -> int:
    return int(pairs[pair, 0] + pairs[pair, 1] - image)


@kernel
def _triangles(graph: Graph, pair: int, found: Array) -> int:
    """Write the strongest on images a and b into the rows of `found`, as the pairs of a and c, and of c and b."""
    pairs, _, images, entries = graph
    side, number = int(images[pairs[pair, 0], 1] >= images[pairs[pair, 1], 1]), 0
    fewer, more = pairs[pair, side], pairs[pair, 1 - side]
    for at in range(images[fewer, 0], images[fewer, 0] + min(images[fewer, 1], MOST_NEIGHBOURS)):
        leg, low, high = entries[at, 0], images[more, 0], images[more + 1, 0] - 1
        third = _other_image(pairs, leg, fewer)
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if entries[middle, 1] < third else (low, middle)
        other = entries[low, 2]
        if entries[low, 1] == third and pairs[other, 3] and leg != pair:
            place, number = number, min(number + 1, MOST_TRIANGLES)
            while place > 0 and max(found[place - 1, 0], found[place - 1, 1]) > max(leg, other):
                place -= 1
                if place + 1 < MOST_TRIANGLES:
                    found[place + 1, 0], found[place + 1, 1] = found[place, 0], found[place, 1]
            if place < MOST_TRIANGLES:
                found[place, side], found[place, 1 - side] = leg, other
    return number


@kernel
def _triangle_error(graph: Graph, pair: int, option: int, first: int, second: int) -> float:
    """In degrees. The other two pairs may use whichever of their poses closes the cycle best."""
    pairs, poses, least = graph.pairs, graph.poses, 180.0
    b_from_a, direct = _directed(poses, pair, option, True)
    for one in range(pairs[first, 2]):
        c_from_a, leg1 = _directed(poses, first, one, pairs[first, 0] == pairs[pair, 0])
        a_from_c = transpose(c_from_a)
        for other in range(pairs[second, 2]):
            b_from_c, leg2 = _directed(poses, second, other, pairs[second, 1] == pairs[pair, 1])
            around = apply(a_from_c, b_from_c[0]), apply(a_from_c, b_from_c[1]), apply(a_from_c, b_from_c[2])
            rotation_error = math.degrees(rotation_angle(around, b_from_a))
            least = min(least, max(rotation_error, _off_arc(direct, leg1, apply(a_from_c, leg2))))
    return least


@kernel
def _shortest_path(graph: Graph, pair: int, path: Array) -> int:
    """Write the strong pairs that lead from its first image to its second. Returns how many; 0 for none."""
    pairs, _, images, entries = graph
    visits, at, number = np.empty((MOST_VISITS, 4), np.int64), 0, 1  # the image, its pair, the visit before, the depth
    visits[0, 0], visits[0, 3] = pairs[pair, 1], 0
    while at < number and visits[at, 3] < LONGEST_CYCLE - 1:
        image = visits[at, 0]
        for entry in range(images[image, 0], images[image, 0] + min(images[image, 1], _MOST_STEPS)):
            step = entries[entry, 0]
            reached, seen = _other_image(pairs, step, image), step == pair or number == MOST_VISITS
            for earlier in range(number):
                seen |= visits[earlier, 0] == reached
            if seen:
                continue
            visits[number, 0] = reached
            visits[number, 1] = step
            visits[number, 2] = at
            visits[number, 3] = visits[at, 3] + 1
            if reached == pairs[pair, 0]:
                for place in range(visits[at, 3] + 1):
                    path[place], number = visits[number, 1], visits[number, 2]
                return int(visits[at, 3] + 1)
            number += 1
        at += 1
    return 0


@kernel
def _disagreement(graph: Graph, pair: int, errors: Array, found: Array) -> tuple[int, int]:
    """Write the error of each of its poses: the median over triangles, or else that of one longer cycle.

    Returns the shape of the cycles in `found`, which has none where the admitted pairs close no short one.
    """
    number, each = _triangles(graph, pair, found), np.empty(MOST_TRIANGLES)
    for option in range(graph.pairs[pair, 2] if number else 0):
        for k in range(number):
            each[k] = _triangle_error(graph, pair, option, found[k, 0], found[k, 1])
        errors[option] = median(each[:number])
    if number:
        return number, 2
    length, image, around = _shortest_path(graph, pair, found[0]), graph.pairs[pair, 0], _IDENTITY
    for step in found[0, :length]:
        around = sandwich(_directed(graph.poses, step, 0, graph.pairs[step, 0] == image)[0], around, _IDENTITY)
        image = _other_image(graph.pairs, step, image)
    for option in range(graph.pairs[pair, 2] if length else 0):
        # Errors add up like a random walk; this puts a long cycle on a triangle's scale.
        angle = rotation_angle(around, load(graph.poses[pair, option]))
        errors[option] = math.degrees(angle) * math.sqrt(3 / (length + 1))
    return min(length, 1), length


@long_kernel
def disagreements(graph: Graph, chosen: Array, errors: Array, found: Array) -> tuple[int, int]:
    """`_disagreement` for each of some pairs."""
    shape = 0, 0
    for k in range(len(chosen)):
        shape = _disagreement(graph, chosen[k], errors[k], found)
    return shape


@long_kernel
def admit_agreeing(graph: Graph, start: int, joins: Array, tolerances: Array, errors: Array) -> int:
    """Admit pairs from this rank on, and return that of the first whose error exceeds its tolerance.

    One that `joins` two components has no cycle. `tolerances` (P, 3) is for one cycle, for more, and for admission.
    """
    pairs = graph.pairs
    own, found = np.empty(3), np.empty((MOST_TRIANGLES, LONGEST_CYCLE), np.int64)
    for pair in range(start, len(pairs)):
        num_cycles = 0 if joins[pair] else _disagreement(graph, pair, own, found)[0]
        if num_cycles:
            errors[pair] = own[0]
            for option in range(pairs[pair, 2]):
                errors[pair] = min(errors[pair], own[option])
            if errors[pair] > tolerances[pair, int(num_cycles > 1)]:
                return pair
            if errors[pair] > tolerances[pair, 2]:
                continue
        admit(graph, pair)
    return len(pairs)


@kernel
def admit(graph: Graph, pair: int) -> None:
    pairs, _, images, entries = graph
    pairs[pair, 3] = 1
    for image in (pairs[pair, 0], pairs[pair, 1]):
        entries[images[image, 0] + images[image, 1], 0] = pair
        images[image, 1] += 1
