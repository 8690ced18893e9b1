"""Arrange the scene, and while it is folded, join the sides of each fold in the likeliest other way."""

from collections.abc import Collection

import numpy as np

from ..calibration.coarse_intrinsics import CoarseIntrinsics
from ..scene import Array
from ..step import State
from ..view_graph.edges import Edges
from .candidate import Candidate, build_candidate
from .edge_trust import Trust, Usage
from .missing_correspondences import CONVINCING, MOST_FOLDS, Cut
from .rivals import TRUST_WEIGHT, Rival, rivals_at, weights
from .spanning_tree import Tree

MOST_REPAIRS = 3  # rounds; each may undo many folds
DISTRUST = 1e-6  # the factor on an ousted edge's priority. Above zero, so that the scene stays whole

WORTH_TELLING = 2 * CONVINCING  # nats for a fold that no rival undid; wide true edges reach the lower mark
SETTLED = 3.0  # nats against a rival: odds of twenty to one


def best_candidate(
    edges: Edges, usage: Usage, trust: Trust, intrinsics: CoarseIntrinsics, state: State
) -> tuple[Candidate, list[Cut]]:
    """The least folded reconstruction, and the cuts at which it rests on a close decision."""
    factors = np.ones(len(edges))
    best = latest = build_candidate(edges, trust, intrinsics, trust.score, state.workers)
    guesses, kept_guesses = list[Cut](), list[Cut]()
    for _ in range(MOST_REPAIRS):
        winners = []
        for cuts in latest.folds:
            rivals = [rival for cut in cuts for rival in rivals_at(latest, cut, usage, state)]
            rivals = [rival for rival in rivals if rival.gain > CONVINCING]
            if rivals:
                winner = max(rivals, key=lambda rival: rival.gain)
                winners.append(winner)
                if _is_close(winner, rivals):
                    guesses.append(winner.cut)
        if not winners:
            break
        renewed = {each.edge: each.geometry for each in winners if each.geometry}
        edges = edges.with_geometries(renewed)
        trust = usage.rate_again(edges, trust, renewed)
        for each in winners:  # so that no other edge across the cut comes before the winner
            ahead = each.cut.crosses(edges.endpoints) & (latest.agreeing | (trust.score > trust.score[each.edge]))
            factors[ahead] = DISTRUST
        factors[[each.edge for each in winners]] = 1
        latest = build_candidate(edges, trust, intrinsics, trust.score * factors, state.workers)
        if latest.conflict < best.conflict:
            best, kept_guesses = latest, guesses.copy()
    return best, kept_guesses


def _is_close(winner: Rival, rivals: list[Rival]) -> bool:
    """Whether another edge would have joined the sides about as convincingly."""
    return any(rival.edge != winner.edge and rival.gain > winner.gain - CONVINCING for rival in rivals)


def doubtful_images(
    found: Candidate, guesses: list[Cut], contradicted: Collection[int], usage: Usage, state: State
) -> Array:
    """A mask (N,): beyond a fold that is left, a repair that was a close decision, or an edge with an equal rival."""
    cuts = guesses + [cuts[0] for cuts in found.folds if cuts[0].evidence > WORTH_TELLING]
    overruled = {edge for edge in contradicted if not found.agreeing[edge]}
    closures = found.edges.endpoints[np.setdiff1d(np.flatnonzero(~found.agreeing), list(overruled))]
    cuts = [cut for cut in cuts if not cut.crosses(closures).any()]  # there a drifting loop overshot its start
    for cut in _contested_cuts(found, np.array(sorted(overruled), int)):
        rivals = (rival for rival in rivals_at(found, cut, usage, state) if rival.edge in overruled)
        if any(max(rival.evidence, 0) - rival.prior < SETTLED for rival in rivals):
            cuts.append(cut)
    doubtful = np.zeros(found.edges.num_images, bool)
    for cut in cuts:
        doubtful |= cut.beyond
    return doubtful


def _contested_cuts(found: Candidate, overruled: Array) -> list[Cut]:
    """The edges of the tree that were preferred most narrowly to an overruled edge across them."""
    tree, weight = Tree(found.edges, found.model.placed_by), weights(found.edges, found.trust)
    lead = np.full(found.edges.num_images, np.inf)
    own = lead.copy()
    own[list(tree.edge)] = weight[list(tree.edge.values())]
    for rows, children in tree.climb(found.edges.endpoints[overruled]):
        np.minimum.at(lead, children, own[children] - weight[overruled[rows]])
    narrowest = np.argsort(lead, kind="stable")[:MOST_FOLDS].tolist()
    contested = (child for child in narrowest if TRUST_WEIGHT * lead[child] < SETTLED)
    return [Cut(tree.edge[child], tree.smaller_side(child), 0.0) for child in contested]
