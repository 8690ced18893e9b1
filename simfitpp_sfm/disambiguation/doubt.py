"""The images whose place the matches do not settle."""

from collections.abc import Collection

import numpy as np

from ..options import Options
from ..scene import Array
from .candidate import Arrangement
from .edge_trust import Usage
from .folds import CONVINCING, MOST_FOLDS, Cut
from .rivals import TRUST_WEIGHT, rivals_at, weights
from .spanning_tree import Tree

WORTH_TELLING = 2 * CONVINCING  # nats for a fold that no rival undid; wide true links reach the lower mark
SETTLED = 3.0  # nats against a rival: odds of twenty to one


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
