"""New geometries for the edges whose inliers an arrangement refutes."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..geometry.graphs import spanning_forest
from ..geometry.tracks import EdgeBlock, Tracks
from ..kernels.coarse_sfm.judging import CONFIRMED, REFUTED
from ..scene import Array, ImagePair, Kept
from ..step import State
from ..two_view.records import LOOKALIKE
from ..two_view.table import GeometryTable
from ..two_view.verify_pairs import verify_pairs
from ..view_graph.edges import Edges
from ..view_graph.relative_poses import poses_fit
from .arrangement import Arrangement
from .drift import closures_among

STRAY = 0.1  # a true pair has up to this share of refuted inliers: bad points, and outliers on their epipolar lines
VOUCHED = 0.25  # of an edge's refuted inliers; stray matches in the tracks join fewer across two copies


def contradicted_edges(found: Arrangement) -> Array:
    """A mask of the edges with many refuted inliers, short of those for which the reconstruction may be at fault."""
    confirmed, refuted = found.agreement
    disputed = (refuted > STRAY * (confirmed + refuted)) & (found.agreeing | ~found.holding)
    if disputed.any():
        disputed[disputed] = ~tracks_vouch(found, np.flatnonzero(disputed))
        claims = found.claims_of(np.flatnonzero(disputed & ~found.agreeing))
        disputed[closures_among(found, claims).claims.edges] = False
    return np.asarray(disputed)


def tracks_vouch(found: Arrangement, chosen: Array) -> Array:
    """For each of these edges, whether the best edges chain its refuted inliers into tracks all the same."""
    tracks = Tracks(found.edges.offsets, _inliers(found, found.backbone, refuted=False))
    carried = np.concatenate([tracks.carried(block) for block in _inliers(found, chosen, refuted=True)])
    return np.asarray(carried > VOUCHED * found.agreement.refuted[chosen])


def _inliers(found: Arrangement, chosen: Array, *, refuted: bool) -> Iterator[EdgeBlock]:
    for span, block, inliers in found.edges.raw_blocks(chosen):
        endpoints = found.edges.endpoints[chosen[span]]
        wanted = inliers & ((found.model.judge(block, endpoints) == REFUTED) == refuted)
        yield EdgeBlock(*block.only(wanted), found.edges.offsets[endpoints])


def revise(found: Arrangement, contradicted: Array, state: State) -> GeometryTable:
    """The pairs of these edges, verified again on the raw matches that the reconstruction confirms.

    A pair that agrees with it keeps the unjudged ones too. Any other is rejected if too few are left, unless the scene
    would fall apart without it.
    """
    edges = found.edges
    chosen = np.flatnonzero(contradicted & (edges.rows < len(state.geometries)))  # not second geometries
    verdicts, agreeing = verdicts_on(found, chosen), set(edges.table.at(edges.rows[found.agreeing]))

    def kept(pair: ImagePair) -> Array:
        return np.asarray(verdicts(pair) != REFUTED if pair in agreeing else verdicts(pair) == CONFIRMED)

    again = verify_again(edges, chosen, state, kept)
    again = again.part(again.where(poses_fit(found.model, edges.scene, again, np.arange(len(again)))))
    saved = np.array([edges.pairs[edge] in again for edge in chosen.tolist()], bool)

    lost = np.zeros(len(edges), bool)
    lost[chosen] = ~saved & ~found.agreeing[chosen]
    order = found.order[edges.rows[found.order] < len(state.geometries)]
    order = order[np.argsort(lost[order], kind="stable")]
    lost[order[spanning_forest(edges.endpoints[order], edges.num_images)[0]]] = False

    revised = state.geometries.part(edges.table.at(edges.rows[chosen[saved | lost[chosen]]]))
    revised.reject(np.arange(len(revised)), LOOKALIKE)
    revised |= again
    return revised


def verdicts_on(found: Arrangement, chosen: Array) -> Callable[[ImagePair], Array]:
    """Gives those on the raw matches of any of these edges."""
    edges = found.edges
    edge_of = {edges.pairs[edge]: edge for edge in chosen.tolist()}
    return lambda pair: found.model.judge(edges.scene.match_block([pair]), edges.endpoints[[edge_of[pair]]])


def verify_again(edges: Edges, chosen: Array, state: State, kept: Kept, fewest: Array | int = 0) -> GeometryTable:
    """The pairs of these edges that pass on the matches that are `kept`, with at least the `fewest` inliers."""
    pairs, before = edges.table.at(edges.rows[chosen]), edges.table.records[edges.rows[chosen]]
    least = max(state.options.min_inliers, int(np.min(fewest)) if len(chosen) else 0)  # RANSAC then stops sooner
    state = replace(state, options=replace(state.options, min_inliers=least))
    again = verify_pairs(state, pairs, thresholds_px=before.threshold_px, use_calibration=before.calibrated, kept=kept)
    return again.part(again.where(again.accepted & ~again.records.topped_up & (again.num_inliers >= fewest)))
