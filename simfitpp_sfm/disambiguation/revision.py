"""New geometries for the edges, by the reconstruction."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from ..coarse_sfm.agreement import is_warped, judge_matches
from ..geometry.poses import distance
from ..geometry.tracks import Tracks
from ..scene import Array
from ..step import State
from ..two_view.two_view_geometry import TwoViewGeometry
from ..two_view.verify_pairs import verify_pairs
from ..view_graph.edges import Edges
from .candidate import Candidate
from .loop_closures import claim_of, find_closures
from .spanning_tree import backbone

STRAY = 0.1  # a true pair has up to this share of refuted inliers: bad points, and outliers on their epipolar lines
VOUCHED = 0.25  # of an edge's refuted inliers; stray matches in the tracks join fewer across two copies
# A share of the edges that a coarse reconstruction opposes. If the tracks vouch for more, all may be true.
POOR_RECONSTRUCTION = 0.07


def contradicted_edges(found: Candidate) -> list[int] | None:
    """The edges with many refuted inliers, short of those that close a loop or that the tracks vouch for.

    None if the coarse reconstruction is too poor to judge by, as where a guessed lens bends it.
    """
    if is_warped(found.edges, found.model, found.agreeing):
        return None
    disputed = found.refuted > STRAY * (found.confirmed + found.refuted)
    order = found.trust.order
    trusted = backbone(found.edges, order[found.agreeing[order]]).tolist()
    tracks = Tracks(
        found.edges.offsets, (found.edges.block_of({edge: _sound_inliers(found, edge)}) for edge in trusted)
    )
    vouched = np.zeros(len(disputed), bool)
    vouched[disputed] = [_tracks_vouch(found, tracks, edge) for edge in np.flatnonzero(disputed).tolist()]
    faults = np.count_nonzero(vouched & (found.refuted > found.confirmed))
    if faults > 2 + POOR_RECONSTRUCTION * np.count_nonzero(~found.agreeing):
        return None
    contradicted = disputed & ~vouched
    relied_on = [edge for edge in found.model.tree if found.refuted[edge] >= found.confirmed[edge]]
    disagreeing = order[(contradicted & ~found.agreeing)[order]].tolist()
    contradicted[relied_on + _closures(found, disagreeing)] = False
    return np.flatnonzero(contradicted).tolist()


def _sound_inliers(found: Candidate, edge: int) -> Array:
    """An edge that sees two copies may match some of one to the other, which would join their tracks."""
    inliers = found.edges.inliers(edge)
    if found.refuted[edge] >= found.confirmed[edge]:  # it placed an image, badly
        return inliers
    return inliers[~judge_matches(found.model, found.edges.endpoints[edge], inliers).refuted]


def _refuted_inliers(found: Candidate, edge: int) -> Array:
    inliers = found.edges.inliers(edge)
    return inliers.compress(judge_matches(found.model, found.edges.endpoints[edge], inliers).refuted, axis=0)


def _tracks_vouch(found: Candidate, tracks: Tracks, edge: int) -> bool:
    """Whether the refuted inliers are the same points by the trusted edges, so that the fault is the model's."""
    refuted = _refuted_inliers(found, edge)
    return bool(tracks.carried(found.edges.block_of({edge: refuted}))[0] > VOUCHED * len(refuted))


def _closures(found: Candidate, disagreeing: Iterable[int]) -> list[int]:
    stated = {
        edge: claim_of(found.model, found.edges.endpoints[edge], _refuted_inliers(found, edge)) for edge in disagreeing
    }
    claims = {edge: claim for edge, claim in stated.items() if claim}
    baselines = [distance(claim.pose.centre, found.model.centres[claim.anchor]) for claim in claims.values()]
    changes = baselines / (found.expectation.ranges[[claim.anchor for claim in claims.values()]] + 1e-300)
    return find_closures(found, claims, found.expectation.odds(changes, found.trust.missing[list(claims)]))


def salvage(found: Candidate, contradicted: Sequence[int], state: State) -> dict[int, TwoViewGeometry]:
    """The edges verified again on those of their raw matches that the reconstruction confirms.

    If they are too few, an edge is rejected, unless most of its inliers agree: then it gets no new geometry.
    """
    edges = found.edges

    def confirmed(edge: int) -> Array:
        return judge_matches(found.model, edges.endpoints[edge], edges.matches(edge)).confirmed

    rejected = {edge: edges.geometry(edge).rejected("lookalike") for edge in contradicted if not found.agreeing[edge]}
    return rejected | verify_subsets(state, edges, contradicted, confirmed)


def verify_subsets(
    state: State, edges: Edges, chosen: Sequence[int], subset: Callable[[int], Array]
) -> dict[int, TwoViewGeometry]:
    """The geometries of those edges that pass on the raw matches which `subset` masks."""
    edge_of, before = {edges.pairs[edge]: edge for edge in chosen}, edges.table.records[edges.rows[list(chosen)]]
    again = verify_pairs(
        state,
        list(edge_of),
        thresholds_px=before.threshold_px,
        use_calibration=before.calibrated,
        kept=lambda pair: subset(edge_of[pair]),
    )
    return {edge_of[pair]: again[pair] for pair in again.where(again.accepted & ~again.records.topped_up)}
