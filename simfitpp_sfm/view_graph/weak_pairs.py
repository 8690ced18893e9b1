"""Use the rest of the scene for pairs that are too weak to stand on their own evidence.

With twenty matches, a model's freedom leaves little to tell overlap from chance, and the threshold cuts off matches
that fix the model and that the mappers' minimum needs. Where the scene is thin every match counts, so there such a pair
is verified again as widely as the mappers allow. The others wait for the coarse reconstruction (`confirmed_pairs.py`).

A true pair just short of the mappers' minimum is topped up with its next-best matches, which lie beyond the threshold
and are sometimes wrong. That is worth it to hold a scene together, and nowhere else.
"""

import numpy as np

from ..geometry.graphs import spanning_forest
from ..options import Options
from ..scene import Array, image_numbers
from ..step import Changes, State
from ..two_view.classification import NEARLY_SIGNIFICANT
from ..two_view.quantised_residuals import FAR, INLIER
from ..two_view.records import CHANCE, FEW_INLIERS, Stationary
from ..two_view.table import GeometryTable
from ..two_view.verify_pairs import verify_pairs
from .edges import Edges
from .marginal_inliers import MOST_PX

WELL_CONNECTED = 3  # pairs; the global mapper places an image by tracks of three views
RANSAC_RESTARTS = 3  # searches for a pair that the scene needs, since few matches leave RANSAC several minima
STRONG = 2  # a pair with this many times the fewest inliers is not weak
MOST_PAIRS_PER_IMAGE = 2 * WELL_CONNECTED  # of an image's weak pairs, the likeliest ones, where the scene is thin


def rescue_weak_pairs(state: State) -> Changes:
    geometries, bounds = state.geometries, state.inlier_bounds
    if not bounds or not len(weak := weak_rows(state)):
        return Changes()
    rows = weak[_needed(Edges(state.scene, geometries), weak, state.options)]
    marginal_px = bounds.likely * geometries.records.threshold_px[rows]  # as far as a match is likelier true than false
    again = _best_of_several(state, rows, np.maximum(marginal_px, MOST_PX))
    better = again.num_inliers >= np.maximum(geometries.num_inliers[rows], 1)
    no_chance = geometries.accepted[rows] | (again.records.log_false_alarms < 0)
    rescued = again.part(again.where(better & no_chance))
    rescued.residuals[rescued.residuals != INLIER] = FAR  # the bound has taken the marginal inliers in
    return Changes(geometries=rescued)


def _best_of_several(state: State, rows: Array, bounds_px: Array) -> GeometryTable:
    """Verify pairs again without the a contrario test, and keep the best of several attempts.

    The attempts end once the same number of inliers comes up twice, or if the pair is hopeless.
    """

    def verify(chosen: Array, attempt: int) -> GeometryTable:
        pairs, calibrated = state.geometries.at(rows[chosen]), state.geometries.records.calibrated[rows[chosen]]
        return verify_pairs(
            state,
            pairs,
            thresholds_px=bounds_px[chosen],
            use_calibration=calibrated,
            chance_test=False,
            attempt=attempt,
        )

    best = verify(np.arange(len(rows)), attempt=0)
    unsettled = np.flatnonzero(best.records.log_false_alarms < NEARLY_SIGNIFICANT)
    for attempt in range(1, RANSAC_RESTARTS):
        other = verify(unsettled, attempt)
        gains = other.num_inliers - best.num_inliers[unsettled]
        best |= other.part(other.where(gains > 0))
        unsettled = unsettled[gains != 0]
    return best


def weak_rows(state: State) -> Array:
    """The rows of the weak pairs, those least likely to be chance first. Pairs with stationary matches are left out."""
    geometries = state.geometries
    reason, small = geometries.records.reason, geometries.num_inliers < STRONG * state.options.min_inliers
    weak = np.where(geometries.accepted, small, (reason == FEW_INLIERS) | (reason == CHANCE))
    weak[geometries.rows(state.stationary.pairs)] = False
    rows = np.flatnonzero(weak & (geometries.records.stationary == Stationary.NONE))
    return rows[np.argsort(geometries.records.log_false_alarms[rows], kind="stable")]


def _needed(edges: Edges, weak: Array, options: Options) -> Array:
    """Which of them join parts that strong pairs leave apart, or have an image with few strong pairs."""
    strong = edges.endpoints[edges.num_inliers >= STRONG * options.min_inliers]
    components = spanning_forest(strong, edges.num_images)[1]
    degree = np.bincount(strong.ravel(), minlength=edges.num_images)
    endpoints = image_numbers(edges.scene, edges.table.at(weak))
    thin = (degree[endpoints] < WELL_CONNECTED) | (components[endpoints[:, :1]] != components[endpoints[:, 1:]])
    needed, tries = np.zeros(len(weak), bool), [0] * edges.num_images
    for at in np.flatnonzero(thin.any(axis=1)).tolist():
        images = endpoints[at, thin[at]].tolist()
        needed[at] = max(tries[image] for image in images) < MOST_PAIRS_PER_IMAGE
        for image in images if needed[at] else ():
            tries[image] += 1
    return needed


def drop_spare_top_ups(state: State) -> Changes:
    """Reject the topped-up pairs whose images are connected, and well, without them."""
    scene, geometries = state.scene, state.geometries
    # The mapper will not see a pair whose row stays empty, so that connects nothing.
    unstored = (pair for pair, row in state.plan.kept.items() if not row.num_inliers and pair in geometries)
    rows = geometries.strength_order
    rows = rows[~np.isin(rows, geometries.rows(unstored))] if state.plan.kept else rows
    named = geometries.rows(pair for pair in state.plan.overrules.keep if pair in geometries)
    topped_up = geometries.records.topped_up[rows] & ~np.isin(rows, named)
    if not topped_up.any():
        return Changes()
    rows, sound = np.concatenate([rows[~topped_up], rows[topped_up]]), np.count_nonzero(~topped_up)
    endpoints, spare = image_numbers(scene, geometries.at(rows)), np.zeros(len(rows), bool)
    joins = spanning_forest(endpoints, len(scene.images))[0]
    degree = np.bincount(endpoints[:sound].ravel(), minlength=len(scene.images))
    for at in range(sound, len(rows)):
        spare[at] = not joins[at] and degree[endpoints[at]].min() >= WELL_CONNECTED
        degree[endpoints[at]] += not spare[at]
    return Changes(geometries={pair: geometries[pair].rejected("few_inliers") for pair in geometries.at(rows[spare])})
