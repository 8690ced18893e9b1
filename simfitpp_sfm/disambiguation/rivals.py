"""The rivals of an arrangement: cut its tree at one edge, and join the two sides by an edge that now disagrees.

This is the move of Jiang, Tan and Cheong (2012). A side is moved whole, so only the edges across the cut are asked.
"""

from typing import NamedTuple

import numpy as np

from ..coarse_sfm.claims import Claims, moved, separation
from ..coarse_sfm.incremental import retriangulate
from ..scene import Array
from .arrangement import SETTLED, TRUST_WEIGHTS, Arrangement, Testimony
from .drift import closures_among

MOST_RIVALS = 12  # of one arrangement
CUTS_PER_CLAIM = 2  # the least supported ones between its images
HOPELESS = -20.0  # nats by the claim and the cut alone, which the few further edges that count cannot make up
MOST_VOTERS = 200  # of the edges across a cut, those whose images a rival puts closest


class Rival(NamedTuple):
    side: Array  # a mask of the images that move
    views: Array  # of all images
    cut: int  # the edge of the tree that it gives up
    joining: Array  # the edges across the cut that agree with it, the claim's first
    gain: float  # its log odds over the arrangement

    @property
    def wins(self) -> bool:
        """The best of several noisy gains overstates, so one that overturns edges must be beyond doubt."""
        return self.gain > (0 if self.cut in self.joining else SETTLED)


def rivals_of(found: Arrangement) -> list[Rival]:
    """The likeliest first. An edge that only closes a loop makes none."""
    claims = found.claims.only(~np.isin(found.claims.edges, closures_among(found, found.claims).claims.edges))
    if not len(claims.edges):
        return []
    tree, support, rivals, heard = found.tree, found.evidence_across.copy(), list[Rival](), set[tuple[int, int]]()
    support[list(tree.edge)] += TRUST_WEIGHTS[0] * found.trust[list(tree.edge.values())]
    rows, cuts = _weakest_cuts(found, claims, support)
    hopes = (TRUST_WEIGHTS[0] * found.trust[claims.edges] + claims.evidence)[rows] - support[cuts]
    order = np.argsort(-hopes, kind="stable")[: np.count_nonzero(hopes > HOPELESS)]
    for row, child in zip(rows[order].tolist(), cuts[order].tolist(), strict=True):
        if len(rivals) < MOST_RIVALS and (child, claims.edges[row]) not in heard:
            rivals.append(_weigh(found, child, claims.only(row)))
            heard.update((child, edge) for edge in rivals[-1].joining.tolist())
    return sorted(rivals, key=lambda rival: -rival.gain)


def _weakest_cuts(found: Arrangement, claims: Claims, support: Array) -> tuple[Array, Array]:
    """Rows of the claims, each with a cut between its images. A cut is named by the image below it."""
    least = np.full((len(claims.edges), CUTS_PER_CLAIM), np.inf)
    weakest = np.zeros(least.shape, int)
    for rows, children in found.tree.climb(np.column_stack([claims.anchors, claims.images])):
        slots = least[rows].argmax(axis=1)
        weaker = support[children] < least[rows, slots]
        weakest[rows[weaker], slots[weaker]] = children[weaker]
        least[rows[weaker], slots[weaker]] = support[children[weaker]]
    return np.nonzero(np.isfinite(least))[0], weakest[np.isfinite(least)]


def _weigh(found: Arrangement, child: int, claim: Claims) -> Rival:
    endpoints, side, views = found.edges.endpoints, found.tree.smaller_side(child), found.model.arrays.views.copy()
    source, target = views[claim.images].copy(), claim.views
    views[side] = moved(views[side], *((source, target) if side[claim.images] else (target, source)))

    crossing = np.flatnonzero(np.not_equal(*side[endpoints.T]))
    nearest = crossing[np.argsort(separation(*views[endpoints[crossing].T]), kind="stable")[:MOST_VOTERS]]
    voters = np.append(claim.edges, nearest[nearest != claim.edges])
    overlaps = found.surveyed.compare(voters, views[endpoints[voters]])
    joining = voters[overlaps.agreement.agreeing | (voters == claim.edges)]

    after = Testimony(*(each.copy() for each in found.testimony))
    after.agreeing[crossing], after.agreeing[joining] = False, True
    after.change[voters], after.evidence[voters] = overlaps.change, found.expectation.evidence(overlaps)
    return Rival(side, views, found.tree.edge[child], joining, found.score_of(after, views) - found.score)


def realised(found: Arrangement, rival: Rival) -> Arrangement:
    """Triangulated again and adjusted."""
    model = found.model.copy()
    model.arrays.views[:] = rival.views
    chosen = np.concatenate([rival.joining, found.with_model(model).backbone])
    return found.with_model(retriangulate(model, found.edges, chosen))
