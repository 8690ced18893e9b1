"""Weigh each pair against stronger pairs around loops, to reject look-alikes and to choose between twin poses.

Pairs join the view graph strongest first. One that joins two components has no loop to contradict it and stays, so
the check never splits a scene. The work for a pair is bounded by constants.
"""

import math
from collections.abc import Mapping
from itertools import islice

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from ..kernels.triangle import loop_errors
from ..scene import Array
from ..two_view.verdict import Verdict

MOST_TRIANGLES = 9
MOST_NEIGHBOURS = 64  # of an image, searched for triangles; the strongest come first
LONGEST_LOOP = 12  # beyond this the tolerance admits nearly any rotation
MOST_VISITS = 256  # images visited in search of a longer loop

Graph = list[dict[int, int]]  # for each image: neighbour -> pair


def tolerance_deg(share: float, calibrated: bool, loops: int) -> float:
    """How much disagreement it takes to reject a pair: the more of its matches are inliers, the more.

    A true pair's loops close within a few degrees, a look-alike's are off by a symmetry of the scene. A guessed
    focal length distorts every rotation, and a single loop may be the fault of another of its pairs.
    """
    return (15 + 30 * share**2) * (1 if calibrated else 2) * (1 + share if loops == 1 else 1)


def check_loops(pairs: Array, num_images: int, verdicts: Mapping[int, Verdict]) -> dict[int, Verdict]:
    """The accepted pairs' verdicts again: with their loop error, and rejected or with the agreeing pose first."""
    ranked = [index for index, verdict in verdicts.items() if verdict.geometries]
    ranked.sort(key=lambda index: (verdicts[index].log_false_alarms or 0.0, index))
    poses, counts = np.zeros((len(ranked), 3, 3, 4)), np.zeros(len(ranked), np.int64)
    for place, index in enumerate(ranked):
        counts[place] = len(verdicts[index].geometries)
        for slot, geometry in enumerate(verdicts[index].geometries):
            poses[place, slot] = geometry.pose
    guessed = np.array([not verdicts[index].calibrated for index in ranked], bool)
    poses[guessed, :, :, 3] = 0  # a wrong focal length skews directions far more than rotations
    near_guess = set(pairs[ranked][guessed].ravel().tolist())  # images whose loops may run over a guessed camera
    graph: Graph = [{} for _ in range(num_images)]
    components, checked, ends = DisjointSet(range(num_images)), {}, pairs[ranked].tolist()
    for place, (index, (a, b)) in enumerate(zip(ranked, ends, strict=True)):
        verdict = verdicts[index]
        if not components.merge(a, b):
            error, loops = _disagreement(graph, poses, counts, place, a, b)
            if loops:
                verdict = verdict._replace(loop_error_deg=error)
                calibrated = a not in near_guess and b not in near_guess
                if error > tolerance_deg(verdict.num_inliers / verdict.num_matches, calibrated, loops):
                    checked[index] = verdict.rejected("lookalike")
                    continue
        checked[index], graph[a][b], graph[b][a] = verdict, place, place
    for place, (index, (a, b)) in enumerate(zip(ranked, ends, strict=True)):
        verdict = checked[index]
        if verdict.calibrated and len(verdict.geometries) == 2 and len(triangles := _triangles(graph, a, b)):
            first, second = loop_errors(poses, counts, place, triangles)
            if second < first / 2:
                checked[index] = verdict._replace(geometries=verdict.geometries[::-1])
    return checked


def _triangles(graph: Graph, a: int, b: int) -> Array:
    """The strongest triangles on a-b, in the form that `loop_errors` takes."""
    from_a, from_b = graph[a], graph[b]
    fewer, more = (from_a, from_b) if len(from_a) < len(from_b) else (from_b, from_a)
    thirds = sorted((max(from_a[c], from_b[c]), c) for c in islice(fewer, MOST_NEIGHBOURS) if c in more)
    return np.array([(from_a[c], a < c, from_b[c], c < b) for _, c in thirds[:MOST_TRIANGLES]], np.int64)


def _disagreement(graph: Graph, poses: Array, counts: Array, place: int, a: int, b: int) -> tuple[float, int]:
    """The loop error of the pair's best pose, and the number of loops behind it."""
    triangles = _triangles(graph, a, b)
    if len(triangles):
        return min(loop_errors(poses, counts, place, triangles).tolist()), len(triangles)
    path = _shortest_path(graph, a, b)
    if not path:
        return 0.0, 0
    around = np.eye(3)
    for start, end in zip(path, path[1:], strict=False):
        rotation = poses[graph[start][end], 0, :, :3]
        around = (rotation if start < end else rotation.T) @ around
    cosine = max((np.vdot(around, pose[:, :3]) - 1) / 2 for pose in poses[place, : counts[place]])
    # Errors add up like a random walk; this puts a long loop on a triangle's scale.
    return math.degrees(math.acos(min(max(cosine, -1.0), 1.0))) * math.sqrt(3 / len(path)), 1


def _shortest_path(graph: Graph, a: int, b: int) -> list[int]:
    """The images from a to b over strong pairs, or nothing if there is no short path."""
    previous, frontier = {b: b}, [b]
    for _ in range(LONGEST_LOOP - 1):
        reached = []
        for image in frontier:
            for neighbour in islice(graph[image], 8):
                if neighbour not in previous and len(previous) < MOST_VISITS:
                    previous[neighbour] = image
                    reached.append(neighbour)
        frontier = reached
        if a in previous:
            path = [a]
            while path[-1] != b:
                path.append(previous[path[-1]])
            return path
    return []
