"""Verify the pairs of a rig again frame by frame, and find a mounting that the matches contradict."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from ..coarse_sfm.coarse_reconstruction import Agreement
from ..errors import count, examples
from ..scene import Array, ImagePair, Mount, has_known_poses
from ..step import Changes, State
from ..two_view.batch import BatchTask, PairBatch
from ..two_view.frame_pair import FramePairs, verify_frame_pairs
from ..two_view.quantised_residuals import FAR, INLIER, STEPS
from ..two_view.records import ACCEPTED, CHANCE, FEW_INLIERS, FEW_MATCHES, Config, Stationary
from ..two_view.table import GeometryTable
from .edges import Edges
from .weak_pairs import STRONG

# Shares of the inliers that a pair has by itself. Its own five parameters always gain it a few. With fewer than the
# first under the rig's pose it keeps its own, and with fewer than the second it contradicts the mounting.
AS_MANY, MISFIT = 0.9, 0.5

Groups = Sequence[Sequence[ImagePair]]  # the image pairs of each pair of frames


def verify_rig_frames(state: State) -> Changes:
    """This follows the coarse reconstruction, since a frame's motion is no proof against a look-alike."""
    images = state.scene.images.items()
    mounts = {name: each.mount for name, each in images if each.mount and each.is_mounted and name not in state.misfits}
    if not mounts or has_known_poses(state.scene) or not (groups := _groups(state, mounts)):
        return Changes()
    found = _verify(state, groups, mounts)
    alone = state.geometries.only(found.pairs)
    contradicted, warnings = _contradicted(found, alone, groups, mounts, STRONG * state.options.min_inliers)
    sound = np.array([contradicted.isdisjoint(mounts[name].rig for name in pair) for pair in found.pairs])
    better = sound & found.accepted & (found.num_inliers >= AS_MANY * alone.num_inliers)
    better[_refuted(state, found, better & ~alone.accepted)] = False
    changed = found.part(found.where(better))
    if state.inlier_bounds:
        _admit_marginal_inliers(changed, state.inlier_bounds.likely * state.threshold.threshold_px)
    return Changes(geometries=changed, warnings=warnings, has_wrong_mounting=bool(contradicted))


def _admit_marginal_inliers(found: GeometryTable, bound_px: float) -> None:
    """All that are likelier true than false, as under known poses: no match can draw a whole rig's pose to itself."""
    for row, geometry in enumerate(found.values()):
        residuals = geometry.solutions[0].residuals
        residuals[:] = np.where(residuals < min(STEPS * bound_px / geometry.threshold_px, FAR), INLIER, FAR)
        found.records.num_inliers[row] = np.count_nonzero(residuals == INLIER)


def _groups(state: State, mounts: Mapping[str, Mount]) -> Groups:
    """One pair alone between two frames gains nothing. Pairs that have lost matches for a reason are left out."""
    records, groups = state.geometries.records, defaultdict(list)
    excluded = {*state.stationary.pairs, *(state.disambiguation.changed if state.disambiguation else ())}
    usable = np.isin(records.reason, (ACCEPTED, FEW_MATCHES, FEW_INLIERS, CHANCE)) & (records.num_matches > 0)
    for pair in state.geometries.where(usable & (records.stationary != Stationary.OVERRULED)):
        if pair.name1 in mounts and pair.name2 in mounts and pair not in excluded:
            groups[frozenset(mounts[name].frame for name in pair)].append(pair)
    return [pairs for frames, pairs in groups.items() if len(pairs) > 1 or len(frames) == 1]


def _verify(state: State, groups: Groups, mounts: Mapping[str, Mount]) -> GeometryTable:
    """The workers get each group by its first pair, so that no batch parts one."""
    by_first, found = {group[0]: group for group in groups}, GeometryTable([pair for group in groups for pair in group])

    def members(firsts: Sequence[ImagePair]) -> list[ImagePair]:
        return [pair for first in firsts for pair in by_first[first]]

    def task(firsts: Sequence[ImagePair]) -> BatchTask:
        pairs = members(firsts)
        ends = [(mounts[first], mounts[second]) for first, second in pairs]
        frames = FramePairs(
            np.cumsum([0, *(len(by_first[first]) for first in firsts)]),
            np.array([(first.pose, second.pose) for first, second in ends]),
            np.array([(first.frame < second.frame) - (first.frame > second.frame) for first, second in ends]),
        )
        arguments = {"frames": frames, "alone": state.geometries.block(pairs), "options": state.options}
        return BatchTask(verify_frame_pairs, PairBatch.load(state.scene, pairs, state.options.seed), arguments)

    with state.workers.counting("Verifying frames", len(found)) as count_done:
        for firsts, block in state.workers.run(list(by_first), task):
            found.put(members(firsts), block)
            count_done(len(block.records))
    return found


def _contradicted(
    found: GeometryTable, alone: GeometryTable, groups: Groups, mounts: Mapping[str, Mount], fewest: int
) -> tuple[set[int], list[str]]:
    """The rigs for which most pairs of frames that can test the mounting have a strong pair that misfits it.

    A planar pair may have no baseline, and so does not test it.
    """
    strong = (alone.num_inliers >= fewest) & (alone.records.config != Config.PLANAR_OR_PANORAMIC)
    testing, misfitting = (set(found.where(each)) for each in (strong, found.num_inliers < MISFIT * alone.num_inliers))
    tests = defaultdict[int, list[list[ImagePair]]](list)
    for group in groups:
        own, (first, second) = [pair for pair in group if pair in testing], (mounts[name] for name in group[0])
        if first.rig == second.rig and len(own) > (first.frame != second.frame):
            tests[first.rig].append([pair for pair in own if pair in misfitting])
    rigs, warnings = set(), []
    for rig, each in sorted(tests.items()):
        if 2 * len(failed := list(filter(None, each))) > len(each):
            rigs.add(rig)
            warnings.append(
                f"The mounting of rig {rig} contradicts the matches in {len(failed):,} of {count(len(each), 'pair')} "
                f"of frames (images {examples(failed[0][0])}), so its images were verified pair by pair. Check its "
                "cam_from_rig poses, its intrinsics, and that each frame's images were taken together. COLMAP's "
                "mappers will use the mounting all the same; `reconstruct` does not."
            )
    return rigs, warnings


def _refuted(state: State, found: GeometryTable, new: Array) -> Array:
    """The rows of those new pairs that the coarse reconstruction contradicts."""
    if not (state.coarse and state.coarse_is_sound and state.options.lookalike_test and new.any()):
        return np.zeros(0, int)
    edges = Edges(state.scene, found)
    chosen = np.flatnonzero(new[edges.rows] & np.equal(*state.coarse.part[edges.endpoints.T]))
    refuted = np.zeros(len(chosen), bool)
    for span, block, inliers in edges.raw_blocks(chosen):
        agreement = Agreement.of(state.coarse.judge(block, edges.endpoints[chosen[span]]) * inliers, block.starts)
        refuted[span] = agreement.refuted > agreement.confirmed
    return edges.rows[chosen[refuted]]
