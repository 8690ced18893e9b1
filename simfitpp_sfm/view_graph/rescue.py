"""Use the rest of the scene for pairs that are too weak to stand on their own evidence.

With twenty matches, a model's freedom leaves little to tell overlap from chance, and the threshold cuts off matches
that fix the model and that the mappers' minimum needs. So such a pair is verified again at the wider bound if other
pairs have chained its matches into tracks, which is no chance. Where the scene is thin every match counts, so there
it is verified again as widely as the mappers allow.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np

from ..geometry.tracks import Tracks
from ..options import Options
from ..scene import Array, ImagePair, Scene, image_numbers, spans
from ..two_view.batch import BatchTask, PairBatch
from ..two_view.classification import NEARLY_SIGNIFICANT
from ..two_view.records import CHANCE, FAR, FEW_INLIERS, INLIER, Stillness
from ..two_view.table import Verdicts
from ..two_view.two_view_geometry import VerdictBlock
from ..two_view.verification import verify_batch
from .bounds import MOST_PX, Bounds
from .edges import LinkBlock, Links, joining
from .weak_pairs import WELL_CONNECTED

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
