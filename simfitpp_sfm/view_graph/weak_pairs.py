"""Keep topped-up pairs only where the scene needs them.

A true pair just short of the mappers' minimum is topped up with its next-best matches, which lie beyond the threshold
and are sometimes wrong. That is worth it to hold a scene together, and nowhere else.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np

from ..geometry.graphs import joining
from ..geometry.tracks import LinkBlock, Tracks
from ..options import Options
from ..scene import Array, ImagePair, Scene, image_numbers, spans
from ..two_view.batch import BatchTask, PairBatch
from ..two_view.classification import NEARLY_SIGNIFICANT
from ..two_view.quantised_residuals import FAR, INLIER, Bounds
from ..two_view.records import CHANCE, FEW_INLIERS, Stillness
from ..two_view.table import Verdicts
from ..two_view.two_view_geometry import VerdictBlock
from ..two_view.verification import verify_batch
from .edges import Links
from .marginal_inliers import MOST_PX

WELL_CONNECTED = 3  # pairs; the global mapper places an image by tracks of three views
ATTEMPTS = 3
STRONG = 2  # times the fewest inliers
TRIES = 2 * WELL_CONNECTED  # of an image's weak pairs, the likeliest ones, where the scene is thin

# Does the task of each batch of pairs, and returns the results in order.
Runner = Callable[[Sequence[ImagePair], Callable[[Sequence[ImagePair]], BatchTask]], list[VerdictBlock]]


def rescue_pairs(
    scene: Scene, verdicts: Verdicts, bounds: Bounds, settled: Collection[ImagePair], options: Options, run: Runner
) -> None:
    """The `settled` pairs stay as they are."""
    weak = _weak_rows(verdicts, settled, options)
    if not len(weak):
        return
    links, facts = Links(scene, verdicts), verdicts.facts
    tracks, needed = Tracks.of_scene(links), _needed(links, weak, options)
    short = ~needed & (facts["topped_up"][weak] | ~verdicts.accepted[weak])
    short[short] = 2 * _carried(links, tracks, verdicts, weak[short], inliers=False) >= options.min_inliers
    rows, needed = weak[needed | short], needed[needed | short]
    bounds_px = np.maximum(bounds.likely * facts["threshold_px"][rows], MOST_PX * needed)
    again = _best_of_several(scene, verdicts, rows, bounds_px, needed, options, run)

    better = np.flatnonzero(again.num_inliers >= np.maximum(verdicts.num_inliers[rows], 1))
    # With fewer carried, its model may be false even though the images overlap.
    confirmed = 2 * _carried(links, tracks, again, better, inliers=True) >= again.num_inliers[better]
    no_chance = verdicts.accepted[rows[better]] | (again.facts["log_false_alarms"][better] < 0)
    rescued = again.at(better[confirmed & ~again.facts["topped_up"][better] | needed[better] & no_chance])
    block = again.block(rescued)
    block.grades[block.grades != INLIER] = FAR  # the bound has taken the tail in
    verdicts.put(rescued, block)


def _best_of_several(
    scene: Scene, first: Verdicts, rows: Array, bounds_px: Array, needed: Array, options: Options, run: Runner
) -> Verdicts:
    """Without the chance test. Few matches leave the search several minima, so the `needed` pairs get more of them.

    That ends once a minimum comes up twice, or if the pair is hopeless.
    """
    best, lenient = Verdicts(first.at(rows)), replace(options, chance_test=False, scheduler=None)

    def verify(chosen: Array, attempt: int) -> Verdicts:
        def task(some: Sequence[ImagePair]) -> BatchTask:
            batch, places = PairBatch.load(scene, some, options.seed), best.rows(some)
            arguments = dict(thresholds_px=bounds_px[places], use_calibration=first.facts["calibrated"][rows[places]])
            return BatchTask(
                verify_batch, batch._replace(seeds=batch.seeds ^ attempt), arguments | {"options": lenient}
            )

        return Verdicts.joined(best.at(chosen), run(best.at(chosen), task))

    best |= verify(np.arange(len(rows)), attempt=0)
    unsettled = np.flatnonzero(needed & (best.facts["log_false_alarms"] < NEARLY_SIGNIFICANT))
    for attempt in range(1, ATTEMPTS):
        other = verify(unsettled, attempt)
        gains = other.num_inliers - best.num_inliers[unsettled]
        best.put(other.where(gains > 0), other.block(other.where(gains > 0)))
        unsettled = unsettled[gains != 0]
    return best


def _weak_rows(verdicts: Verdicts, settled: Collection[ImagePair], options: Options) -> Array:
    """The likeliest first. Of a pair with motionless matches, the scene may have left some out."""
    reason, small = verdicts.facts["reason"], verdicts.num_inliers < STRONG * options.min_inliers
    weak = np.where(verdicts.accepted, small, (reason == FEW_INLIERS) | (reason == CHANCE))
    weak[verdicts.rows(settled)] = False
    rows = np.flatnonzero(weak & (verdicts.facts["stillness"] == Stillness.NONE))
    return rows[np.argsort(verdicts.facts["log_false_alarms"][rows], kind="stable")]


def _needed(links: Links, weak: Array, options: Options) -> Array:
    """Which of them join parts that strong pairs leave apart, or have an image with few strong pairs."""
    strong = links.ends[links.num_inliers >= STRONG * options.min_inliers]
    components, degree = joining(strong, links.num_images)[1], np.bincount(strong.ravel(), minlength=links.num_images)
    ends = image_numbers(links.scene, links.table.at(weak))
    thin = (degree[ends] < WELL_CONNECTED) | (components[ends[:, :1]] != components[ends[:, 1:]])
    needed, tries = np.zeros(len(weak), bool), [0] * links.num_images
    for at in np.flatnonzero(thin.any(axis=1)).tolist():
        images = ends[at, thin[at]].tolist()
        needed[at] = max(tries[image] for image in images) < TRIES
        for image in images if needed[at] else ():
            tries[image] += 1
    return needed


def _carried(links: Links, tracks: Tracks, verdicts: Verdicts, rows: Array, *, inliers: bool) -> Array:
    """How many of each pair's raw matches, or of its inliers, the tracks carry."""
    scene, carried = links.scene, np.zeros(len(rows), np.int64)
    for span in spans(verdicts.facts["num_matches"][rows]):
        pairs = verdicts.at(rows[span])
        block = verdicts.inliers(scene, rows[span]) if inliers else scene.match_block(pairs)
        carried[span] = tracks.carried(LinkBlock(*block, links.offsets[image_numbers(scene, pairs)]))
    return carried


def drop_spare_top_ups(scene: Scene, verdicts: Verdicts, unstored: Collection[ImagePair]) -> None:
    """Reject the topped-up pairs whose images are connected, and well, without them.

    The mapper will not see the `unstored` pairs, so they connect nothing.
    """
    rows = verdicts.strength_order
    rows = rows[~np.isin(rows, verdicts.rows(pair for pair in unstored if pair in verdicts))] if unstored else rows
    topped_up = verdicts.facts["topped_up"][rows]
    if not topped_up.any():
        return
    rows, sound = np.concatenate([rows[~topped_up], rows[topped_up]]), np.count_nonzero(~topped_up)
    ends = image_numbers(scene, verdicts.at(rows))
    joins, degree = joining(ends, len(scene.images))[0], np.bincount(ends[:sound].ravel(), minlength=len(scene.images))
    for at in range(sound, len(rows)):
        if joins[at] or degree[ends[at]].min() < WELL_CONNECTED:
            degree[ends[at]] += 1
        else:
            verdicts.reject(rows[at], FEW_INLIERS)
