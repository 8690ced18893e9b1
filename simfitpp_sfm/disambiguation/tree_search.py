"""Arrange the scene, and while it is folded, join the sides of each fold in the likeliest other way."""

from collections.abc import Collection

import numpy as np

from ..calibration.coarse_intrinsics import Optics
from ..execution.progress import Progress
from ..options import Options
from ..scene import Array
from ..view_graph.edges import Links
from .candidate import Arrangement, arrange
from .edge_trust import Trust, Usage
from .missing_correspondences import CONVINCING, MOST_FOLDS, Cut
from .rivals import TRUST_WEIGHT, Rival, rivals_at, weights
from .spanning_tree import Tree

MOST_REPAIRS = 3  # rounds; each may undo many folds
DISTRUST = 1e-6  # the factor on an ousted link's priority. Above zero, so that the scene stays whole

WORTH_TELLING = 2 * CONVINCING  # nats for a fold that no rival undid; wide true links reach the lower mark
SETTLED = 3.0  # nats against a rival: odds of twenty to one


def best_arrangement(
    links: Links, usage: Usage, trust: Trust, optics: Optics, options: Options
) -> tuple[Arrangement, list[Cut]]:
    """The least folded arrangement, and the cuts at which it rests on a close decision."""
    factors = np.ones(len(links))
    progress = Progress(shown=options.progress)
    best = latest = arrange(links, trust, optics, trust.score, progress)
    guesses, kept_guesses = list[Cut](), list[Cut]()
    for _ in range(MOST_REPAIRS):
        winners = []
        for cuts in latest.folds:
            rivals = [rival for cut in cuts for rival in rivals_at(latest, cut, usage, options)]
            rivals = [rival for rival in rivals if rival.gain > CONVINCING]
            if rivals:
                winner = max(rivals, key=lambda rival: rival.gain)
                winners.append(winner)
                if _is_close(winner, rivals):
                    guesses.append(winner.cut)
        if not winners:
            break
        renewed = {each.link: each.verdict for each in winners if each.verdict}
        links = links.with_verdicts(renewed)
        trust = usage.rate_again(links, trust, renewed)
        for each in winners:  # so that no other link across the cut comes before the winner
            ahead = each.cut.crosses(links.ends) & (latest.agreeing | (trust.score > trust.score[each.link]))
            factors[ahead] = DISTRUST
        factors[[each.link for each in winners]] = 1
        latest = arrange(links, trust, optics, trust.score * factors, progress)
        if latest.conflict < best.conflict:
            best, kept_guesses = latest, guesses.copy()
    return best, kept_guesses


def _is_close(winner: Rival, rivals: list[Rival]) -> bool:
    """Whether another link would have joined the sides about as convincingly."""
    return any(rival.link != winner.link and rival.gain > winner.gain - CONVINCING for rival in rivals)


def doubtful_images(
    found: Arrangement, guesses: list[Cut], contradicted: Collection[int], usage: Usage, options: Options
) -> Array:
    """A mask (N,): beyond a fold that is left, a repair that was a close decision, or a link with an equal rival."""
    cuts = guesses + [cuts[0] for cuts in found.folds if cuts[0].evidence > WORTH_TELLING]
    overruled = {link for link in contradicted if not found.agreeing[link]}
    closures = found.links.ends[np.setdiff1d(np.flatnonzero(~found.agreeing), list(overruled))]
    cuts = [cut for cut in cuts if not cut.crosses(closures).any()]  # there a drifting loop overshot its start
    for cut in _contested_cuts(found, np.array(sorted(overruled), int)):
        rivals = (rival for rival in rivals_at(found, cut, usage, options) if rival.link in overruled)
        if any(max(rival.evidence, 0) - rival.prior < SETTLED for rival in rivals):
            cuts.append(cut)
    doubtful = np.zeros(found.links.num_images, bool)
    for cut in cuts:
        doubtful |= cut.beyond
    return doubtful


def _contested_cuts(found: Arrangement, overruled: Array) -> list[Cut]:
    """The links of the tree that were preferred most narrowly to an overruled link across them."""
    tree, weight = Tree(found.links, found.sketch.placed_by), weights(found.links, found.trust)
    lead = np.full(found.links.num_images, np.inf)
    own = lead.copy()
    own[list(tree.link)] = weight[list(tree.link.values())]
    for rows, children in tree.climb(found.links.ends[overruled]):
        np.minimum.at(lead, children, own[children] - weight[overruled[rows]])
    narrowest = np.argsort(lead, kind="stable")[:MOST_FOLDS].tolist()
    contested = (child for child in narrowest if TRUST_WEIGHT * lead[child] < SETTLED)
    return [Cut(tree.link[child], tree.smaller_side(child), 0.0) for child in contested]
