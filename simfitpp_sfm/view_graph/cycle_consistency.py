"""Cycle consistency: reject the pairs whose relative pose disagrees with stronger pairs around cycles.

Relative rotations compose to the identity around a cycle of true pairs (Zach, Klopschitz and Pollefeys, 2010). As in
Enqvist, Kahl and Olsson (2011), pairs join the view graph strongest first. One that joins two components has no
cycle to contradict it and stays, so the check never splits a scene. The cycles also choose between a plane's two
poses. The work for a pair is bounded by constants.
"""

import math
import statistics
from collections.abc import Callable
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from ..calibration.focal_from_cycles import FocalScales, fit_focal_scales, pair_focal_scales, ray_matrices
from ..geometry.graphs import spanning_forest
from ..geometry.rays import view
from ..kernels.view_graph import cycles
from ..options import Options
from ..scene import Array, ImagePair, MatchedPair, Scene, has_known_poses, pair_cameras
from ..step import Changes, State
from ..two_view.pose_covariance import PoseDeviation, pose_deviation
from ..two_view.records import LOOKALIKE, Config, GeometryRecords
from ..two_view.table import GeometryTable

MOST_MATCHES = 256  # of a pair's inliers are enough to estimate the covariance of its pose
DEVIATIONS = 3.0  # standard deviations by which noise may move a pose
# A true pair's cycles close within a few degrees. The tolerances were set by looking at the benchmark scenes.
LEAST_TOLERANCE_DEG = 15.0
# Of a pair's matches. With fewer inliers a pose is uncertain because it rests on a patch, as a look-alike's does.
CLEAR_SHARE = 0.25
SHARE_TOLERANCE_DEG = 30  # is added in full for a pair whose matches are all inliers
GUESSED_FACTOR = 2  # on the tolerance, since a guessed focal length distorts every rotation

DeviationOf = Callable[[ImagePair, Array], PoseDeviation]  # of a pair, about this pose


def check_cycle_consistency(state: State) -> Changes:
    """Reject the pairs that close no cycle well.

    If that would cost an uncalibrated pair, the cycles are checked again at the focal scales that close them best.
    """
    if not seeks_lookalikes(state):
        return Changes()
    scene, geometries, options = state.scene, state.geometries, state.options
    checked = check_cycles(geometries, deviation_of=partial(_deviation, scene, geometries, {}, options))
    if not geometries.records.calibrated[checked.rejected].all() and (scales := fit_focal_scales(scene, geometries)):
        deviation_of = partial(_deviation, scene, geometries, scales, options)
        checked = check_cycles(geometries, deviation_of=deviation_of, rescaled=_rescaled(scene, geometries, scales))
    return Changes(geometries=checked.applied_to(geometries))


def seeks_lookalikes(state: State) -> bool:
    """Known poses close every cycle."""
    return state.options.lookalike_test and not has_known_poses(state.scene)


def _rescaled(scene: Scene, geometries: GeometryTable, scales: FocalScales) -> GeometryRecords:
    records = geometries.records.copy()
    rows = np.flatnonzero(geometries.accepted & ~geometries.records.calibrated)
    pairs = geometries.at(rows)
    found = ray_matrices(scene, geometries, pairs).poses(pair_focal_scales(scales, pairs))
    # The further poses beside an F come from a plane that is not kept, so they stay as they are.
    planar = geometries.records.config[rows] == Config.PLANAR_OR_PANORAMIC
    records.poses[rows, 0] = found[:, 0]
    records.poses[rows[planar], 1], records.num_poses[rows[planar]] = found[planar, 1], 2
    return records


def _deviation(
    scene: Scene, geometries: GeometryTable, scales: FocalScales, options: Options, pair: ImagePair, pose: Array
) -> PoseDeviation:
    geometry = geometries[pair]
    inliers = geometry.solutions[0].inliers(scene.matches(pair))
    few = inliers[:: len(inliers) // MOST_MATCHES + 1]
    pixels = np.hstack([scene.keypoints(name)[few[:, side]] for side, name in enumerate(pair)])
    rays = view(MatchedPair(pixels, *pair_cameras(scene, pair), seed=0), use_calibration=geometry.calibrated).rays
    if scales and not geometry.calibrated:
        for name, first in zip(pair, (0, 9), strict=True):
            rays[first + 2 : first + 9 : 3] *= scales[name]
    sigma_px = geometry.threshold_px / options.sigmas * (len(few) / len(inliers)) ** 0.5
    return pose_deviation(rays, pose, sigma_px)


class Checked(NamedTuple):
    """The outcome of the check. All arrays but the errors hold row numbers of the geometry table."""

    rows: Array
    errors_deg: Array  # of those; NaN where no cycle judged it
    rejected: Array
    second_pose: Array  # agrees with the scene much better than the first

    def applied_to(self, before: GeometryTable) -> GeometryTable:
        geometries = before.copy()
        geometries.records.loop_error_deg[self.rows] = self.errors_deg
        geometries.reject(self.rejected, LOOKALIKE)
        records = geometries.records
        for column in (records.poses, records.matrices, records.num_inliers, records.residuals_at):
            column[self.second_pose, :2] = column[self.second_pose, 1::-1]
        return geometries


def tolerances_deg(shares: Array, calibrated: Array) -> Array:
    """For each pair (P, 3), the error that rejects it with one cycle or with more, and that bars it from cycles.

    The tolerance grows with the share of a pair's matches that are inliers. A true pair's cycles close within a few
    degrees, and a look-alike's are off by a symmetry of the scene. A single cycle gets more tolerance, since another
    of its pairs may be at fault. A pair that is kept despite a large error is not used to judge others.
    """
    scales = np.where(calibrated, 1, GUESSED_FACTOR)
    usual = (LEAST_TOLERANCE_DEG + SHARE_TOLERANCE_DEG * shares**2) * scales
    return np.column_stack([usual * (1 + shares), usual, LEAST_TOLERANCE_DEG * scales])


def check_cycles(
    geometries: GeometryTable, *, deviation_of: DeviationOf | None = None, rescaled: GeometryRecords | None = None
) -> Checked:
    """`deviation_of` is asked only about cycles that would reject a pair; without it poses count as exact.

    `rescaled` has poses and their numbers to stand in for those of the geometries.
    """
    rows = geometries.strength_order
    graph = _PoseGraph(geometries, rows, (geometries.records if rescaled is None else rescaled))
    calibrated = geometries.records.calibrated[rows]
    shares = geometries.num_inliers[rows] / geometries.records.num_matches[rows]
    # A cycle through an image with an uncalibrated pair may depend on a guessed focal length.
    near_guess = np.asarray(np.isin(graph.endpoints, graph.endpoints[~calibrated]).any(axis=1))
    tolerances, excusable = tolerances_deg(shares, ~near_guess), (shares >= CLEAR_SHARE) & (deviation_of is not None)
    errors, (stopped, rejected), rank = np.full(len(rows), np.nan), np.zeros((2, len(rows)), bool), -1
    # A pair that stays only for being uncertain vouches for no other, so none that stops here is admitted.
    while (rank := graph.admit_from(rank + 1, tolerances, errors)) < len(rows):
        stopped[rank] = rejected[rank] = True
        if deviation_of and excusable[rank]:
            found = graph.disagreement(rank)[1]
            tolerance = math.hypot(
                tolerances[rank, int(len(found) > 1)], DEVIATIONS * graph.weigh(rank, found, deviation_of)
            )
            errors[rank] = graph.disagreement(rank)[0].min()
            rejected[rank] = errors[rank] > tolerance
    twins = np.flatnonzero(calibrated & (geometries.records.num_poses[rows] == 2) & ~rejected)
    if len(twins):  # a wrong twin may be what has put a pair in doubt
        graph.admit(np.flatnonzero((errors > tolerances[:, 2]) & ~stopped))
    own_errors = graph.disagreements(twins)[0]
    return Checked(rows, errors, rows[rejected], rows[twins[own_errors[:, 1] < own_errors[:, 0] / 2]])


class _PoseGraph:
    """The pairs in these rows, known by their rank, in the arrays that `kernels.view_graph.cycles` takes."""

    def __init__(self, geometries: GeometryTable, rows: Array, posed: GeometryRecords) -> None:
        self._pairs = geometries.at(rows)
        numbers = {name: number for number, name in enumerate(sorted(set(chain.from_iterable(self._pairs))))}
        names = chain.from_iterable(self._pairs)
        self.endpoints = np.fromiter(map(numbers.__getitem__, names), np.int64).reshape(-1, 2)
        self._joins = spanning_forest(self.endpoints, len(numbers))[0]
        self._graph = cycles.empty_graph(self.endpoints, posed.poses[rows], posed.num_poses[rows], len(numbers))
        self._poses = self._graph.poses
        self._baselines = self._poses[:, 0, :, 3].copy()
        self._variances = np.full(len(rows), np.nan)  # of rotations in square degrees, once asked for
        self._poses[~geometries.records.calibrated[rows], :, :, 3] = 0  # a wrong focal length skews directions most

    def admit_from(self, rank: int, tolerances: Array, errors_deg: Array) -> int:
        """Admit pairs and note their errors, up to the first that disagrees. Returns its rank."""
        return cycles.admit_agreeing(self._graph, rank, self._joins, tolerances, errors_deg)

    def admit(self, ranks: Array) -> None:
        for rank in ranks.tolist():
            cycles.admit(self._graph, rank)

    def disagreements(self, ranks: Array) -> tuple[Array, Array]:
        """The errors (R, 3) of each pair's poses against the admitted pairs, and the last pair's cycles (L, K)."""
        errors = np.full((len(ranks), 3), np.inf)
        found = np.empty((cycles.MOST_TRIANGLES, cycles.LONGEST_CYCLE), np.int64)
        number, length = cycles.disagreements(self._graph, ranks, errors, found)
        return errors, found[:number, :length]

    def disagreement(self, rank: int) -> tuple[Array, Array]:
        return self.disagreements(np.array([rank]))

    def weigh(self, rank: int, others: Array, deviation_of: DeviationOf) -> float:
        """The typical deviation in degrees that noise gives these cycles.

        Uncertain baselines are ignored from now on.
        """
        whole = np.column_stack([others, np.full(len(others), rank)])
        for each in set(whole[np.isnan(self._variances[whole])].tolist()):
            self._variances[each] = 0.0
            if self._baselines[each].any():  # a rotation alone is well determined
                found = deviation_of(
                    self._pairs[each], np.column_stack([self._poses[each, 0, :, :3], self._baselines[each]])
                )
                self._variances[each] = found.rotation_deg**2
                reversible = DEVIATIONS * found.rotation_deg > found.parallax_deg
                if reversible or DEVIATIONS * found.direction_deg > LEAST_TOLERANCE_DEG:
                    self._poses[each, :, :, 3] = 0
        return math.sqrt(3 * statistics.median(self._variances[whole].mean(axis=1).tolist()))
