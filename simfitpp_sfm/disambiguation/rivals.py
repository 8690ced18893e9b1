"""The other ways to join the two sides of a cut, each weighed by what it predicts should have been matched."""

import copy
from typing import NamedTuple

import numpy as np

from ..coarse_sfm.agreement import AGREES, judge_matches
from ..coarse_sfm.coarse_reconstruction import Sketch
from ..coarse_sfm.registration import FEWEST_POINTS, known_points
from ..options import Options
from ..scene import Array
from ..two_view.two_view_geometry import Verdict
from ..view_graph.edges import Links
from .candidate import Arrangement
from .edge_trust import Trust, Usage
from .loop_closures import Claim, claim_of, moved
from .missing_correspondences import Cut
from .subset import verify_subset

MOST_RIVALS = 8
MOST_WITNESSES = 200  # links across the cut, the most trusted ones, that are asked about each rival
SECOND_LOOKS = 8  # links across the cut whose other matches are searched for a second geometry
TRUST_WEIGHT = 4.0  # nats for a factor e: a link a tenth as trusted must explain three more pairs' holes away


class Rival(NamedTuple):
    cut: Cut
    link: int  # to join the sides instead
    verdict: Verdict | None  # a second geometry of the link, if it joins them by that
    evidence: float  # the log odds that the pairs across the cut give against it
    prior: float  # and those that trust gives for its link over the cut's

    @property
    def gain(self) -> float:
        """The log odds over the present arrangement."""
        return self.cut.evidence - self.evidence + self.prior


def rivals_at(found: Arrangement, cut: Cut, usage: Usage, options: Options) -> list[Rival]:
    order = found.trust.order
    crossing = order[cut.crosses(found.links.ends[order])]
    links, renewed = _second_geometries(found, crossing[found.agreeing[crossing]], options)
    trust = usage.rate_again(links, found.trust, renewed)
    witnesses = np.concatenate([crossing[~found.agreeing[crossing]], renewed]).astype(int)
    witnesses = witnesses[np.argsort(-trust.score[witnesses], kind="stable")[:MOST_WITNESSES]]
    views = [_across(links, found.sketch, cut, link) for link in witnesses.tolist()]
    weight, ousted = weights(links, trust), weights(found.links, found.trust)[cut.link]
    rivals, heard = list[Rival](), np.zeros(len(witnesses), bool)
    for index, link in enumerate(witnesses.tolist()):
        if len(rivals) == MOST_RIVALS:
            break
        if heard[index] or (claim := claim_of(found.sketch, links.ends[link], links.inliers(link))) is None:
            continue
        sketch = _rearranged(found.sketch, cut, claim)
        agree = np.array([_fits(sketch, *view) for view in views])
        agree[index] = True
        heard |= agree
        ends, evidence = found.expectation.evidence(sketch, links.ends[witnesses[agree]], trust.holes[witnesses[agree]])
        prior = TRUST_WEIGHT * (weight[link] - ousted)
        rivals.append(
            Rival(cut, link, links.verdict(link) if link in renewed else None, evidence[cut.crosses(ends)].sum(), prior)
        )
    return rivals


def weights(links: Links, trust: Trust) -> Array:
    """In logs. Inliers count beside trust: a few chance matches are distinctive, but predict next to nothing."""
    return np.array(np.log(trust.score * links.num_inliers + 1e-300))


def _second_geometries(found: Arrangement, crossing: Array, options: Options) -> tuple[Links, list[int]]:
    """The links with what some of the crossing links hold beside the copy, and which those are.

    A copy may be the strongest geometry of every pair that truly joins two sides.
    """
    links, renewed = found.links, {}
    spare = [len(links.matches(link)) - links.num_inliers[link] for link in crossing]
    for link in crossing[np.argsort(np.negative(spare), kind="stable")[:SECOND_LOOKS]].tolist():
        others = judge_matches(found.sketch, links.ends[link], links.matches(link)).refuted
        if verdict := verify_subset(links, link, others, options):
            renewed[link] = verdict
    return links.with_verdicts(renewed), list(renewed)


def _across(links: Links, sketch: Sketch, cut: Cut, link: int) -> tuple[int, Array, Array]:
    """The link's image beyond the cut, and its keypoints with the points that the near image matches to them."""
    image = int(links.ends[link, int(cut.beyond[links.ends[link, 1]])])
    near, here, there = links.seen_from(image, link)
    known, points = known_points(sketch, near, there)
    return image, here[known], points


def _fits(sketch: Sketch, image: int, keypoints: Array, points: Array) -> bool:
    fitting = np.count_nonzero(sketch.errors(image, keypoints, points) < 2 * AGREES)  # nothing has been adjusted
    return bool(fitting >= max(FEWEST_POINTS, len(points) / 2))


def _rearranged(sketch: Sketch, cut: Cut, claim: Claim) -> Sketch:
    """The sketch with the images beyond the cut where the claim has them. Their points stay behind."""
    other = copy.copy(sketch)
    other.rotations, other.centres = sketch.rotations.copy(), sketch.centres.copy()
    other.rotations[cut.beyond], other.centres[cut.beyond] = moved(sketch, cut.beyond, claim, cut.beyond[claim.image])
    return other
