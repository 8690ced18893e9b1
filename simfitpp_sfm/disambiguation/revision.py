"""New verdicts for the links, by the arrangement."""

from collections.abc import Iterable

import numpy as np

from ..coarse_sfm.agreement import is_bent, judge_matches
from ..execution.progress import Progress
from ..geometry.poses import distance
from ..geometry.tracks import Tracks
from ..options import Options
from ..scene import Array
from ..two_view.two_view_geometry import Verdict
from .candidate import Arrangement
from .loop_closures import claim_of, find_closures
from .spanning_tree import backbone
from .subset import verify_subset

STRAY = 0.1  # a true pair has up to this share of refuted inliers: bad points, and outliers on their epipolar lines
VOUCHED = 0.25  # of a link's refuted inliers; stray matches in the tracks join fewer across two copies
POOR_SKETCH = 0.07  # of the links that a sketch opposes. If the tracks vouch for more, the others may be true as well


def contradicted_links(found: Arrangement, progress: Progress) -> list[int] | None:
    """The links with many refuted inliers, short of those that close a loop or that the tracks vouch for.

    None if the sketch is too poor to judge by, as where a guessed lens bends it.
    """
    if is_bent(found.links, found.sketch, found.agreeing):
        return None
    disputed = found.refuted > STRAY * (found.confirmed + found.refuted)
    order = found.trust.order
    trusted = backbone(found.links, order[found.agreeing[order]]).tolist()
    tracks = Tracks(found.links, (found.links.block_of({link: _sound_inliers(found, link)}) for link in trusted))
    vouched = np.zeros(len(disputed), bool)
    vouched[disputed] = [_tracks_vouch(found, tracks, link) for link in np.flatnonzero(disputed).tolist()]
    faults = np.count_nonzero(vouched & (found.refuted > found.confirmed))
    if faults > 2 + POOR_SKETCH * np.count_nonzero(~found.agreeing):
        return None
    contradicted = disputed & ~vouched
    relied_on = [link for link in found.sketch.tree if found.refuted[link] >= found.confirmed[link]]
    disagreeing = order[(contradicted & ~found.agreeing)[order]].tolist()
    contradicted[relied_on + _closures(found, progress.over("Seeking loops", disagreeing))] = False
    return np.flatnonzero(contradicted).tolist()


def _sound_inliers(found: Arrangement, link: int) -> Array:
    """A link that sees two copies may match some of one to the other, which would join their tracks."""
    inliers = found.links.inliers(link)
    if found.refuted[link] >= found.confirmed[link]:  # it placed an image, badly
        return inliers
    return inliers[~judge_matches(found.sketch, found.links.ends[link], inliers).refuted]


def _refuted_inliers(found: Arrangement, link: int) -> Array:
    inliers = found.links.inliers(link)
    return inliers.compress(judge_matches(found.sketch, found.links.ends[link], inliers).refuted, axis=0)


def _tracks_vouch(found: Arrangement, tracks: Tracks, link: int) -> bool:
    """Whether the refuted inliers are the same points by the trusted links, so that the fault is the sketch's."""
    refuted = _refuted_inliers(found, link)
    return bool(tracks.carried(found.links.block_of({link: refuted}))[0] > VOUCHED * len(refuted))


def _closures(found: Arrangement, disagreeing: Iterable[int]) -> list[int]:
    stated = {
        link: claim_of(found.sketch, found.links.ends[link], _refuted_inliers(found, link)) for link in disagreeing
    }
    claims = {link: claim for link, claim in stated.items() if claim}
    baselines = [distance(claim.pose.centre, found.sketch.centres[claim.anchor]) for claim in claims.values()]
    changes = baselines / (found.expectation.ranges[[claim.anchor for claim in claims.values()]] + 1e-300)
    return find_closures(found, claims, found.expectation.odds(changes, found.trust.holes[list(claims)]))


def salvage(found: Arrangement, link: int, options: Options) -> Verdict | None:
    """The link verified again on those of its raw matches that the arrangement confirms.

    If they are too few, it is rejected, unless most of its inliers agree: then there is no new verdict.
    """
    links, verdict = found.links, found.links.verdict(link)
    confirmed = judge_matches(found.sketch, links.ends[link], links.matches(link)).confirmed
    fallback = None if found.agreeing[link] else verdict.rejected("lookalike")
    return verify_subset(links, link, confirmed, options) or fallback
