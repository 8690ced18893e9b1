"""Keep topped-up pairs only where the scene needs them.

A true pair just short of the mappers' minimum is topped up with its next-best matches, which lie beyond the threshold
and are sometimes wrong. That is worth it to hold a scene together, and nowhere else.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np

from ..geometry.graphs import spanning_forest
from ..geometry.tracks import EdgeBlock, Tracks
from ..options import Options
from ..scene import Array, ImagePair, Scene, image_numbers, spans
from ..two_view.batch import BatchTask, PairBatch
from ..two_view.classification import NEARLY_SIGNIFICANT
from ..two_view.quantised_residuals import FAR, INLIER, InlierBounds
from ..two_view.records import CHANCE, FEW_INLIERS, Stationary
from ..two_view.table import GeometryTable
from ..two_view.two_view_geometry import GeometryBlock
from ..two_view.verification import verify_batch
from .edges import Edges
from .marginal_inliers import MOST_PX

WELL_CONNECTED = 3  # pairs; the global mapper places an image by tracks of three views
ATTEMPTS = 3
STRONG = 2  # times the fewest inliers
TRIES = 2 * WELL_CONNECTED  # of an image's weak pairs, the likeliest ones, where the scene is thin

# Does the task of each batch of pairs, and returns the results in order.
Runner = Callable[[Sequence[ImagePair], Callable[[Sequence[ImagePair]], BatchTask]], list[GeometryBlock]]


def rescue_weak_pairs(
    scene: Scene,
    geometries: GeometryTable,
    bounds: InlierBounds,
    settled: Collection[ImagePair],
    options: Options,
    run: Runner,
) -> None:
    """The `settled` pairs stay as they are."""
    weak = _weak_rows(geometries, settled, options)
    if not len(weak):
        return
    edges, records = Edges(scene, geometries), geometries.records
    tracks, needed = Tracks.of_scene(edges), _needed(edges, weak, options)
    short = ~needed & (records.topped_up[weak] | ~geometries.accepted[weak])
    short[short] = 2 * _carried(edges, tracks, geometries, weak[short], inliers=False) >= options.min_inliers
    rows, needed = weak[needed | short], needed[needed | short]
    bounds_px = np.maximum(bounds.likely * records.threshold_px[rows], MOST_PX * needed)
    again = _best_of_several(scene, geometries, rows, bounds_px, needed, options, run)

    better = np.flatnonzero(again.num_inliers >= np.maximum(geometries.num_inliers[rows], 1))
    # With fewer carried, its model may be false even though the images overlap.
    confirmed = 2 * _carried(edges, tracks, again, better, inliers=True) >= again.num_inliers[better]
    no_chance = geometries.accepted[rows[better]] | (again.records.log_false_alarms[better] < 0)
    rescued = again.at(better[confirmed & ~again.records.topped_up[better] | needed[better] & no_chance])
    block = again.block(rescued)
    block.residuals[block.residuals != INLIER] = FAR  # the bound has taken the tail in
    geometries.put(rescued, block)


def _best_of_several(
    scene: Scene, first: GeometryTable, rows: Array, bounds_px: Array, needed: Array, options: Options, run: Runner
) -> GeometryTable:
    """Without the a-contrario test. Few matches leave the search several minima, so the `needed` pairs get more of them.

    That ends once a minimum comes up twice, or if the pair is hopeless.
    """
    best, lenient = GeometryTable(first.at(rows)), replace(options, chance_test=False, scheduler=None)

    def verify(chosen: Array, attempt: int) -> GeometryTable:
        def task(some: Sequence[ImagePair]) -> BatchTask:
            batch, places = PairBatch.load(scene, some, options.seed), best.rows(some)
            arguments = dict(thresholds_px=bounds_px[places], use_calibration=first.records.calibrated[rows[places]])
            return BatchTask(
                verify_batch, batch._replace(seeds=batch.seeds ^ attempt), arguments | {"options": lenient}
            )

        return GeometryTable.joined(best.at(chosen), run(best.at(chosen), task))

    best |= verify(np.arange(len(rows)), attempt=0)
    unsettled = np.flatnonzero(needed & (best.records.log_false_alarms < NEARLY_SIGNIFICANT))
    for attempt in range(1, ATTEMPTS):
        other = verify(unsettled, attempt)
        gains = other.num_inliers - best.num_inliers[unsettled]
        best.put(other.where(gains > 0), other.block(other.where(gains > 0)))
        unsettled = unsettled[gains != 0]
    return best


def _weak_rows(geometries: GeometryTable, settled: Collection[ImagePair], options: Options) -> Array:
    """The likeliest first. Of a pair with stationary matches, the scene may have left some out."""
    reason, small = geometries.records.reason, geometries.num_inliers < STRONG * options.min_inliers
    weak = np.where(geometries.accepted, small, (reason == FEW_INLIERS) | (reason == CHANCE))
    weak[geometries.rows(settled)] = False
    rows = np.flatnonzero(weak & (geometries.records.stationary == Stationary.NONE))
    return rows[np.argsort(geometries.records.log_false_alarms[rows], kind="stable")]


def _needed(edges: Edges, weak: Array, options: Options) -> Array:
    """Which of them join parts that strong pairs leave apart, or have an image with few strong pairs."""
    strong = edges.endpoints[edges.num_inliers >= STRONG * options.min_inliers]
    components, degree = (
        spanning_forest(strong, edges.num_images)[1],
        np.bincount(strong.ravel(), minlength=edges.num_images),
    )
    endpoints = image_numbers(edges.scene, edges.table.at(weak))
    thin = (degree[endpoints] < WELL_CONNECTED) | (components[endpoints[:, :1]] != components[endpoints[:, 1:]])
    needed, tries = np.zeros(len(weak), bool), [0] * edges.num_images
    for at in np.flatnonzero(thin.any(axis=1)).tolist():
        images = endpoints[at, thin[at]].tolist()
        needed[at] = max(tries[image] for image in images) < TRIES
        for image in images if needed[at] else ():
            tries[image] += 1
    return needed


def _carried(edges: Edges, tracks: Tracks, geometries: GeometryTable, rows: Array, *, inliers: bool) -> Array:
    """How many of each pair's raw matches, or of its inliers, the tracks carry."""
    scene, carried = edges.scene, np.zeros(len(rows), np.int64)
    for span in spans(geometries.records.num_matches[rows]):
        pairs = geometries.at(rows[span])
        block = geometries.inliers(scene, rows[span]) if inliers else scene.match_block(pairs)
        carried[span] = tracks.carried(EdgeBlock(*block, edges.offsets[image_numbers(scene, pairs)]))
    return carried


def drop_spare_top_ups(scene: Scene, geometries: GeometryTable, unstored: Collection[ImagePair]) -> None:
    """Reject the topped-up pairs whose images are connected, and well, without them.

    The mapper will not see the `unstored` pairs, so they connect nothing.
    """
    rows = geometries.strength_order
    rows = rows[~np.isin(rows, geometries.rows(pair for pair in unstored if pair in geometries))] if unstored else rows
    topped_up = geometries.records.topped_up[rows]
    if not topped_up.any():
        return
    rows, sound = np.concatenate([rows[~topped_up], rows[topped_up]]), np.count_nonzero(~topped_up)
    endpoints = image_numbers(scene, geometries.at(rows))
    joins, degree = (
        spanning_forest(endpoints, len(scene.images))[0],
        np.bincount(endpoints[:sound].ravel(), minlength=len(scene.images)),
    )
    for at in range(sound, len(rows)):
        if joins[at] or degree[endpoints[at]].min() < WELL_CONNECTED:
            degree[endpoints[at]] += 1
        else:
            geometries.reject(rows[at], FEW_INLIERS)
