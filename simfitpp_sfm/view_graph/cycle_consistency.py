"""Weigh each pair against stronger pairs around loops, to reject look-alikes and to choose between twin poses.

Pairs join the view graph strongest first. One that joins two components has no loop to contradict it and stays, so
the check never splits a scene. The work for a pair is bounded by constants.
"""

import math
import statistics
from collections.abc import Callable
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from ..calibration.focal_from_cycles import Factors, fit_factors, pair_factors, ray_matrices
from ..geometry.graphs import joining
from ..geometry.rays import view
from ..kernels.view_graph import cycles
from ..options import Options
from ..scene import Array, ImagePair, MatchedPair, Scene, pair_cameras
from ..two_view.pose_covariance import Spread, pose_spread
from ..two_view.records import LOOKALIKE, Config
from ..two_view.table import Verdicts

MOST_MATCHES = 256  # of a pair's inliers stand for all in its spread

DEVIATIONS = 3.0  # by which noise may move a pose
LEAST_TOLERANCE_DEG = 15.0
# Of a pair's matches. With fewer inliers a pose is uncertain because it rests on a patch, as a look-alike's does.
CLEAR_SHARE = 0.25

SpreadOf = Callable[[ImagePair, Array], Spread]  # of a pair, about this pose


def reject_lookalikes(scene: Scene, verdicts: Verdicts, options: Options) -> None:
    """Other focal lengths are tried only once a guessed one is about to cost a pair."""
    checked = check_loops(verdicts, spread=partial(_spread, scene, verdicts, {}, options))
    if not verdicts.facts["calibrated"][checked.rejected].all() and (factors := fit_factors(scene, verdicts)):
        spread = partial(_spread, scene, verdicts, factors, options)
        checked = check_loops(verdicts, spread=spread, refocused=_refocused(scene, verdicts, factors))
    checked.apply_to(verdicts)


def _refocused(scene: Scene, verdicts: Verdicts, factors: Factors) -> Array:
    facts = verdicts.facts[["poses", "num_poses"]].copy()
    rows = np.flatnonzero(verdicts.accepted & ~verdicts.facts["calibrated"])
    pairs = verdicts.at(rows)
    found = ray_matrices(scene, verdicts, pairs).poses(pair_factors(factors, pairs))
    # The further poses beside an F come from a plane that is not kept, so they stay as they are.
    planar = verdicts.facts["config"][rows] == Config.PLANAR_OR_PANORAMIC
    facts["poses"][rows, 0] = found[:, 0]
    facts["poses"][rows[planar], 1], facts["num_poses"][rows[planar]] = found[planar, 1], 2
    return facts


def _spread(
    scene: Scene, verdicts: Verdicts, factors: Factors, options: Options, pair: ImagePair, pose: Array
) -> Spread:
    verdict = verdicts[pair]
    inliers = verdict.geometries[0].inliers(scene.matches(pair))
    few = inliers[:: len(inliers) // MOST_MATCHES + 1]
    pixels = np.hstack([scene.keypoints(name)[few[:, side]] for side, name in enumerate(pair)])
    rays = view(MatchedPair(pixels, *pair_cameras(scene, pair), seed=0), use_calibration=verdict.calibrated).rays
    if factors and not verdict.calibrated:
        for name, first in zip(pair, (0, 9), strict=True):
            rays[first + 2 : first + 9 : 3] *= factors[name]
    sigma_px = verdict.threshold_px / options.sigmas * (len(few) / len(inliers)) ** 0.5
    return pose_spread(rays, pose, sigma_px)


class Checked(NamedTuple):
    """Each has rows of the verdicts."""

    rows: Array
    errors_deg: Array  # of those; NaN where no loop judged it
    rejected: Array
    second_pose: Array  # agrees with the scene much better than the first

    def apply_to(self, verdicts: Verdicts) -> None:
        verdicts.facts["loop_error_deg"][self.rows] = self.errors_deg
        verdicts.reject(self.rejected, LOOKALIKE)
        for name in ("poses", "matrices", "num_inliers", "grades_at"):
            verdicts.facts[name][self.second_pose, :2] = verdicts.facts[name][self.second_pose, 1::-1]


def tolerances_deg(shares: Array, calibrated: Array) -> Array:
    """(P, 3): the disagreement that rejects a pair with one loop, or with more; and that keeps it from vouching.

    It grows with the share of its matches that are inliers. A true pair's loops close within a few degrees, a
    look-alike's are off by a symmetry of the scene. A guessed focal length distorts every rotation, and a single loop
    may be the fault of another of its pairs. A look-alike that gets the benefit of the doubt must not let more in.
    """
    factors = np.where(calibrated, 1, 2)
    usual = (LEAST_TOLERANCE_DEG + 30 * shares**2) * factors
    return np.column_stack([usual * (1 + shares), usual, LEAST_TOLERANCE_DEG * factors])


def check_loops(verdicts: Verdicts, *, spread: SpreadOf | None = None, refocused: Array | None = None) -> Checked:
    """`spread` is asked only about loops that would reject a pair; without it poses count as exact.

    `refocused` has poses and their numbers to stand in for those of the verdicts.
    """
    rows = verdicts.strength_order
    graph = _PoseGraph(verdicts, rows, (verdicts.facts if refocused is None else refocused))
    calibrated = verdicts.facts["calibrated"][rows]
    shares = verdicts.num_inliers[rows] / verdicts.facts["num_matches"][rows]
    near_guess = np.asarray(np.isin(graph.ends, graph.ends[~calibrated]).any(axis=1))  # loops may cross these images
    tolerances, excusable = tolerances_deg(shares, ~near_guess), (shares >= CLEAR_SHARE) & (spread is not None)
    errors, (stopped, rejected), rank = np.full(len(rows), np.nan), np.zeros((2, len(rows)), bool), -1
    # A pair that stays only for being uncertain vouches for no other, so none that stops here is admitted.
    while (rank := graph.admit_from(rank + 1, tolerances, errors)) < len(rows):
        stopped[rank] = rejected[rank] = True
        if spread and excusable[rank]:
            found = graph.disagreement(rank)[1]
            tolerance = math.hypot(tolerances[rank, int(len(found) > 1)], DEVIATIONS * graph.weigh(rank, found, spread))
            errors[rank] = graph.disagreement(rank)[0].min()
            rejected[rank] = errors[rank] > tolerance
    twins = np.flatnonzero(calibrated & (verdicts.facts["num_poses"][rows] == 2) & ~rejected)
    if len(twins):  # a wrong twin may be what has put a pair in doubt
        graph.admit(np.flatnonzero((errors > tolerances[:, 2]) & ~stopped))
    own_errors = graph.disagreements(twins)[0]
    return Checked(rows, errors, rows[rejected], rows[twins[own_errors[:, 1] < own_errors[:, 0] / 2]])


class _PoseGraph:
    """The pairs in these rows, known by their rank in that order, in the arrays that `kernels.loops` takes."""

    def __init__(self, verdicts: Verdicts, rows: Array, posed: Array) -> None:
        self._pairs = verdicts.at(rows)
        numbers = {name: number for number, name in enumerate(sorted(set(chain.from_iterable(self._pairs))))}
        self.ends = np.fromiter(map(numbers.__getitem__, chain.from_iterable(self._pairs)), np.int64).reshape(-1, 2)
        self._joins = joining(self.ends, len(numbers))[0]
        self._graph = cycles.empty_graph(self.ends, posed["poses"][rows], posed["num_poses"][rows], len(numbers))
        self._poses = self._graph.poses
        self._baselines = self._poses[:, 0, :, 3].copy()
        self._variances = np.full(len(rows), np.nan)  # of rotations in square degrees, once asked for
        self._poses[~verdicts.facts["calibrated"][rows], :, :, 3] = 0  # a wrong focal length skews directions most

    def admit_from(self, rank: int, tolerances: Array, errors_deg: Array) -> int:
        """Admit pairs and note their errors, up to the first that disagrees. Returns its rank."""
        return cycles.admit_agreeing(self._graph, rank, self._joins, tolerances, errors_deg)

    def admit(self, ranks: Array) -> None:
        for rank in ranks.tolist():
            cycles.admit(self._graph, rank)

    def disagreements(self, ranks: Array) -> tuple[Array, Array]:
        """With the admitted pairs: the errors (R, 3) of each pair's poses, and the last one's loops (L, K) as ranks."""
        errors, found = (
            np.full((len(ranks), 3), np.inf),
            np.empty((cycles.MOST_TRIANGLES, cycles.LONGEST_LOOP), np.int64),
        )
        number, length = cycles.disagreements(self._graph, ranks, errors, found)
        return errors, found[:number, :length]

    def disagreement(self, rank: int) -> tuple[Array, Array]:
        return self.disagreements(np.array([rank]))

    def weigh(self, rank: int, others: Array, spread: SpreadOf) -> float:
        """The typical deviation in degrees that noise gives these loops. Doubtful baselines are forgotten for good."""
        whole = np.column_stack([others, np.full(len(others), rank)])
        for each in set(whole[np.isnan(self._variances[whole])].tolist()):
            self._variances[each] = 0.0
            if self._baselines[each].any():  # a rotation alone is well determined
                found = spread(self._pairs[each], np.column_stack([self._poses[each, 0, :, :3], self._baselines[each]]))
                self._variances[each] = found.rotation_deg**2
                reversible = DEVIATIONS * found.rotation_deg > found.parallax_deg
                if reversible or DEVIATIONS * found.direction_deg > LEAST_TOLERANCE_DEG:
                    self._poses[each, :, :, 3] = 0
        return math.sqrt(3 * statistics.median(self._variances[whole].mean(axis=1).tolist()))
