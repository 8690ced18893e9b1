"""Search for the likeliest arrangement: from several starts, each improved by its best rival while one wins."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..coarse_sfm.coarse_reconstruction import CoarseReconstruction
from ..coarse_sfm.incremental import reconstruct_coarsely
from ..kernels.coarse_sfm.judging import REFUTED
from ..scene import Array
from ..step import State
from ..view_graph.edges import Edges
from .arrangement import SETTLED, Arrangement
from .drift import close_loops
from .edge_trust import Trust, Usage
from .position_priors import PositionPriors
from .revision import verdicts_on, verify_again
from .rivals import Rival, realised, rivals_of

MOST_MOVES = 6  # from one start. Each costs an adjustment of the whole scene, so this keeps the work linear
MOST_ARRANGEMENTS = 4 * (MOST_MOVES + 1)
SECOND_LOOKS = 8  # edges across a cut whose other matches are searched for a second geometry
# Of the edges that a reconstruction grew along. They agree with it unless their matches are too few to place an image.
MOST_FAILURES = 0.03
MOST_LOOSE = 0.2  # of the images. Each that no point helped to place is a hinge, about which the scale is a guess

Advance = Callable[[int], object]  # counts the arrangements that were built


class Found(NamedTuple):
    best: Arrangement
    rivals: list[Rival]  # that lost to it
    is_sound: bool = True


def first_arrangement(state: State, edges: Edges, trust: Trust) -> tuple[Arrangement, bool]:
    """And whether it is sound. It is not if the matches are too weak to build one that pairs can be rejected by."""
    empty, priors, unsound = CoarseReconstruction.empty(state.scene, edges), PositionPriors.of(state.scene), []
    for priority in (trust.priority, trust.inliers):
        model = reconstruct_coarsely(empty, edges, priority)
        found = Arrangement(edges, trust.weight, model, state.options.threads, priors)
        held = found.agreeing[edges.spanning(np.argsort(-priority, kind="stable"))]
        holds = np.count_nonzero(~held) <= max(MOST_FAILURES * len(held), len(held) > 2)
        if holds and found.model.loose_share <= MOST_LOOSE:
            return close_loops(found), True
        unsound.append(found)
    return max(unsound, key=lambda each: each.agreeing.sum()), False


def search(first: Arrangement, trust: Trust, state: State, advance: Advance) -> Found:
    """The further starts grow along the edges of most merit, and along those that miss least."""
    found = _climb(first, advance)
    found = _start_again(found, found.best.merit, advance)
    found = _start_again(found, trust.strict_priority, advance)
    return _look_again(found, state, advance)


def _climb(best: Arrangement, advance: Advance) -> Found:
    """A rival is weighed cheaply, and must win again once it is adjusted."""
    rivals, tried = rivals_of(best), list[Rival]()
    advance(1)
    for _ in range(MOST_MOVES):
        if not (winners := [rival for rival in rivals if rival.wins]):
            break
        other = realised(best, winners[0])
        advance(1)
        if (rival := winners[0]._replace(gain=other.gain_over(best))).wins:
            best = close_loops(other)
            rivals, tried = rivals_of(best), []
        else:
            rivals, tried = [each for each in rivals if each is not winners[0]], [*tried, rival]
    return Found(best, sorted(rivals + tried, key=lambda rival: -rival.gain))


def _start_again(found: Found, priority: Array, advance: Advance) -> Found:
    """The better of what was found and of what grows by this `priority`, if that would be another arrangement."""
    best = found.best
    if not found.rivals or best.holding[best.edges.spanning(np.argsort(-priority, kind="stable"))].all():
        return found
    model = reconstruct_coarsely(best.model.emptied(), best.edges, priority)
    other = _climb(close_loops(best.with_model(model)), advance)
    return other if other.best.score > best.score + SETTLED else found


def _look_again(found: Found, state: State, advance: Advance) -> Found:
    """Where it still looks folded, the copy may be the strongest geometry of every pair that truly joins the sides."""
    best, edges = found.best, found.best.edges
    if best.evidence_across.min() > -SETTLED:
        return found
    side = best.tree.smaller_side(int(best.evidence_across.argmin()))
    crossing = np.flatnonzero(np.not_equal(*side[edges.endpoints.T]) & best.agreeing)
    spare = (edges.table.records.num_matches[edges.rows] - edges.num_inliers)[crossing]
    chosen = crossing[np.argsort(-spare, kind="stable")[:SECOND_LOOKS]]
    verdicts = verdicts_on(best, chosen)
    second = verify_again(edges, chosen, state, lambda pair: verdicts(pair) == REFUTED)
    if not second:
        return found
    trust = np.concatenate([best.trust, Usage(edges).rate(Edges(edges.scene, second)).weight])
    both = Arrangement(edges.with_more(second), trust, best.model, state.options.threads, best.priors, best.expectation)
    return _climb(both, advance)
