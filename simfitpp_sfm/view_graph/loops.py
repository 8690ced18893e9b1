"""Weigh each pair against stronger pairs around loops, to reject look-alikes and to choose between twin poses.

Pairs join the view graph strongest first. One that joins two components has no loop to contradict it and stays, so
the check never splits a scene. The work for a pair is bounded by constants.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from ..kernels.triangle import loop_errors
from ..scene import Array, ImagePair
from ..two_view.spread import Spread
from ..two_view.verdict import Verdicts

MOST_TRIANGLES = 9
MOST_NEIGHBOURS = 64  # of an image, searched for triangles; the strongest come first
LONGEST_LOOP = 12  # beyond this the tolerance admits nearly any rotation
MOST_VISITS = 256  # images visited in search of a longer loop
DEVIATIONS = 3.0  # by which noise may move a pose
LEAST_TOLERANCE_DEG = 15.0
# Of a pair's matches. With fewer inliers a pose is uncertain because it rests on a patch, as a look-alike's does.
CLEAR_SHARE = 0.25

SpreadOf = Callable[[ImagePair, Array], Spread]  # of a pair, about this pose


def tolerance_deg(share: float, loops: int, *, calibrated: bool) -> float:
    """How much disagreement it takes to reject a pair: the more of its matches are inliers, the more.

    A true pair's loops close within a few degrees, a look-alike's are off by a symmetry of the scene. A guessed
    focal length distorts every rotation, and a single loop may be the fault of another of its pairs.
    """
    return (LEAST_TOLERANCE_DEG + 30 * share**2) * (1 if calibrated else 2) * (1 + share if loops == 1 else 1)


def check_loops(
    verdicts: Verdicts, *, spread: SpreadOf | None = None, poses: Mapping[ImagePair, Sequence[Array]] | None = None
) -> Verdicts:
    """The accepted pairs' verdicts again: with their loop error, and rejected or with the agreeing pose first.

    `spread` is asked only about loops that would reject a pair; without it poses count as exact. `poses` stand in for
    those of some pairs.
    """
    ranked = [pair for pair, verdict in verdicts.items() if verdict.geometries]
    ranked.sort(key=lambda pair: (verdicts[pair].log_false_alarms or 0.0, pair))
    graph, checked = _PoseGraph({pair: verdicts[pair] for pair in ranked}, poses or {}), {}
    near_guess = {name for pair in ranked if not verdicts[pair].calibrated for name in pair}  # loops may cross these
    components = DisjointSet(name for pair in ranked for name in pair)
    for pair in ranked:
        verdict, agrees = verdicts[pair], True
        if not components.merge(*pair) and (found := graph.disagreement(pair)):
            share = verdict.num_inliers / verdict.num_matches
            tolerance = tolerance_deg(share, len(found.loops), calibrated=near_guess.isdisjoint(pair))
            agrees = found.error_deg <= tolerance
            if spread and not agrees and share >= CLEAR_SHARE:
                tolerance = math.hypot(tolerance, DEVIATIONS * graph.weigh(pair, found.loops, spread))
                found = graph.disagreement(pair) or found
            verdict = verdict._replace(loop_error_deg=found.error_deg)
            if found.error_deg > tolerance:
                verdict = verdict.rejected("lookalike")
        checked[pair] = verdict
        if agrees:  # a pair that stays only for being uncertain vouches for no other
            graph.admit(pair)
    for pair, verdict in checked.items():
        if verdict.calibrated and len(verdict.geometries) == 2 and graph.prefers_second_pose(pair):
            checked[pair] = verdict._replace(geometries=verdict.geometries[::-1])
    return checked


class _Disagreement(NamedTuple):
    errors_deg: list[float]  # of each of the pair's poses
    loops: Array  # (L, K): the ranks of the other pairs of each

    @property
    def error_deg(self) -> float:
        return min(self.errors_deg)


class _PoseGraph:
    """The poses of pairs given strongest first, in the arrays that `loop_errors` takes, and the pairs admitted."""

    def __init__(self, ranked: Verdicts, replaced: Mapping[ImagePair, Sequence[Array]]) -> None:
        self._pairs, self._rank = list(ranked), {pair: rank for rank, pair in enumerate(ranked)}
        self._poses, self._counts = np.zeros((len(ranked), 3, 3, 4)), np.zeros(len(ranked), np.int64)
        for rank, (pair, verdict) in enumerate(ranked.items()):
            poses = replaced.get(pair) or [geometry.pose for geometry in verdict.geometries]
            self._counts[rank] = len(poses)
            for slot, pose in enumerate(poses):
                self._poses[rank, slot] = pose
        self._baselines = self._poses[:, 0, :, 3].copy()
        self._variances = np.full(len(ranked), np.nan)  # of rotations in square degrees, once asked for
        guessed = np.array([not verdict.calibrated for verdict in ranked.values()], bool)
        self._poses[guessed, :, :, 3] = 0  # a wrong focal length skews directions far more than rotations
        self._neighbours: dict[str, dict[str, int]] = defaultdict(dict)  # each with the rank of the pair to it

    def admit(self, pair: ImagePair) -> None:
        self._neighbours[pair.name1][pair.name2] = self._neighbours[pair.name2][pair.name1] = self._rank[pair]

    def disagreement(self, pair: ImagePair) -> _Disagreement | None:
        """With the other admitted pairs; None where they close no short loop."""
        rank, triangles = self._rank[pair], self._triangles(*pair)
        if len(triangles):
            return _Disagreement(loop_errors(self._poses, self._counts, rank, triangles).tolist(), triangles[:, ::2])
        path = _shortest_path(self._neighbours, *pair)
        if not path:
            return None
        around = np.eye(3)
        for start, end in pairwise(path):
            rotation = self._poses[self._neighbours[start][end], 0, :, :3]
            around = (rotation if start < end else rotation.T) @ around
        cosines = [(np.vdot(around, pose[:, :3]) - 1) / 2 for pose in self._poses[rank, : self._counts[rank]]]
        # Errors add up like a random walk; this puts a long loop on a triangle's scale.
        errors_deg = np.degrees(np.arccos(np.clip(cosines, -1, 1))) * math.sqrt(3 / len(path))
        return _Disagreement(errors_deg.tolist(), np.array([[self._neighbours[a][b] for a, b in pairwise(path)]]))

    def weigh(self, pair: ImagePair, loops: Array, spread: SpreadOf) -> float:
        """The typical deviation in degrees that noise gives these loops. Doubtful baselines are forgotten for good."""
        loops = np.column_stack([loops, np.full(len(loops), self._rank[pair])])
        for rank in np.unique(loops[np.isnan(self._variances[loops])]):
            self._variances[rank] = 0.0
            if self._baselines[rank].any():  # a rotation alone is well determined
                found = spread(self._pairs[rank], np.column_stack([self._poses[rank, 0, :, :3], self._baselines[rank]]))
                self._variances[rank] = found.rotation_deg**2
                reversible = DEVIATIONS * found.rotation_deg > found.parallax_deg
                if reversible or DEVIATIONS * found.direction_deg > LEAST_TOLERANCE_DEG:
                    self._poses[rank, :, :, 3] = 0
        return math.sqrt(3 * np.median(self._variances[loops].mean(axis=1)))

    def prefers_second_pose(self, pair: ImagePair) -> bool:
        found = self.disagreement(pair)
        return found is not None and found.errors_deg[1] < found.errors_deg[0] / 2

    def _triangles(self, a: str, b: str) -> Array:
        """The strongest triangles on a-b, in the form that `loop_errors` takes."""
        from_a, from_b = self._neighbours[a], self._neighbours[b]
        fewer, more = (from_a, from_b) if len(from_a) < len(from_b) else (from_b, from_a)
        thirds = sorted((max(from_a[c], from_b[c]), c) for c in islice(fewer, MOST_NEIGHBOURS) if c in more)
        return np.array([(from_a[c], a < c, from_b[c], c < b) for _, c in thirds[:MOST_TRIANGLES]], np.int64)


def _shortest_path(neighbours: Mapping[str, Iterable[str]], a: str, b: str) -> list[str]:
    """The images from a to b over strong pairs but their own, or nothing if there is no short path."""
    previous, frontier = {b: b}, [b]
    for _ in range(LONGEST_LOOP - 1):
        reached = []
        for image in frontier:
            for neighbour in islice(neighbours[image], 8):
                if neighbour not in previous and len(previous) < MOST_VISITS and (image, neighbour) != (b, a):
                    previous[neighbour] = image
                    reached.append(neighbour)
        frontier = reached
        if a in previous:
            path = [a]
            while path[-1] != b:
                path.append(previous[path[-1]])
            return path
    return []
