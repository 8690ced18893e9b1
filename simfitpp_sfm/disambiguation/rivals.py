"""The other ways to join the two sides of a cut, each weighed by what it predicts should have been matched."""

import copy
from typing import NamedTuple

import numpy as np

from ..coarse_sfm.agreement import AGREES, judge_matches
from ..coarse_sfm.coarse_reconstruction import CoarseReconstruction
from ..coarse_sfm.registration import FEWEST_POINTS, known_points
from ..scene import Array
from ..step import State
from ..two_view.two_view_geometry import TwoViewGeometry
from ..view_graph.edges import Edges
from .candidate import Candidate
from .edge_trust import Trust, Usage
from .loop_closures import Claim, claim_of, moved
from .missing_correspondences import Cut
from .revision import verify_subsets

MOST_RIVALS = 8
MOST_VOTERS = 200  # edges across the cut, the most trusted ones, that are asked about each rival
SECOND_LOOKS = 8  # edges across the cut whose other matches are searched for a second geometry
TRUST_WEIGHT = (
    4.0  # nats for a factor e: an edge a tenth as trusted must explain three more pairs' missing correspondences away
)


class Rival(NamedTuple):
    cut: Cut
    edge: int  # to join the sides instead
    geometry: TwoViewGeometry | None  # a second geometry of the edge, if it joins them by that
    evidence: float  # the log odds that the pairs across the cut give against it
    prior: float  # and those that trust gives for its edge over the cut's

    @property
    def gain(self) -> float:
        """The log odds over the present reconstruction."""
        return self.cut.evidence - self.evidence + self.prior


def rivals_at(found: Candidate, cut: Cut, usage: Usage, state: State) -> list[Rival]:
    order = found.trust.order
    crossing = order[cut.crosses(found.edges.endpoints[order])]
    edges, renewed = _second_geometries(found, crossing[found.agreeing[crossing]], state)
    trust = usage.rate_again(edges, found.trust, renewed)
    voters = np.concatenate([crossing[~found.agreeing[crossing]], renewed]).astype(int)
    voters = voters[np.argsort(-trust.score[voters], kind="stable")[:MOST_VOTERS]]
    views = [_across(edges, found.model, cut, edge) for edge in voters.tolist()]
    weight, ousted = weights(edges, trust), weights(found.edges, found.trust)[cut.edge]
    rivals, heard = list[Rival](), np.zeros(len(voters), bool)
    for index, edge in enumerate(voters.tolist()):
        if len(rivals) == MOST_RIVALS:
            break
        if heard[index] or (claim := claim_of(found.model, edges.endpoints[edge], edges.inliers(edge))) is None:
            continue
        model = _rearranged(found.model, cut, claim)
        agree = np.array([_fits(model, *view) for view in views])
        agree[index] = True
        heard |= agree
        endpoints, evidence = found.expectation.evidence(
            model, edges.endpoints[voters[agree]], trust.missing[voters[agree]]
        )
        prior = TRUST_WEIGHT * (weight[edge] - ousted)
        rivals.append(
            Rival(
                cut,
                edge,
                edges.geometry(edge) if edge in renewed else None,
                evidence[cut.crosses(endpoints)].sum(),
                prior,
            )
        )
    return rivals


def weights(edges: Edges, trust: Trust) -> Array:
    """In logs. Inliers count beside trust: a few chance matches are distinctive, but predict next to nothing."""
    return np.array(np.log(trust.score * edges.num_inliers + 1e-300))


def _second_geometries(found: Candidate, crossing: Array, state: State) -> tuple[Edges, list[int]]:
    """The edges with what some of the crossing edges hold beside the copy, and which those are.

    A copy may be the strongest geometry of every pair that truly joins two sides.
    """
    edges = found.edges

    def others(edge: int) -> Array:
        return judge_matches(found.model, edges.endpoints[edge], edges.matches(edge)).refuted

    spare = [len(edges.matches(edge)) - edges.num_inliers[edge] for edge in crossing]
    chosen = crossing[np.argsort(np.negative(spare), kind="stable")[:SECOND_LOOKS]].tolist()
    renewed = verify_subsets(state, edges, chosen, others)
    return edges.with_geometries(renewed), list(renewed)


def _across(edges: Edges, model: CoarseReconstruction, cut: Cut, edge: int) -> tuple[int, Array, Array]:
    """The edge's image beyond the cut, and its keypoints with the points that the near image matches to them."""
    image = int(edges.endpoints[edge, int(cut.beyond[edges.endpoints[edge, 1]])])
    near, here, there = edges.seen_from(image, edge)
    known, points = known_points(model, near, there)
    return image, here[known], points


def _fits(model: CoarseReconstruction, image: int, keypoints: Array, points: Array) -> bool:
    fitting = np.count_nonzero(model.errors(image, keypoints, points) < 2 * AGREES)  # nothing has been adjusted
    return bool(fitting >= max(FEWEST_POINTS, len(points) / 2))


def _rearranged(model: CoarseReconstruction, cut: Cut, claim: Claim) -> CoarseReconstruction:
    """The coarse reconstruction with the images beyond the cut where the claim has them. Their points stay behind."""
    other = copy.copy(model)
    other.rotations, other.centres = model.rotations.copy(), model.centres.copy()
    other.rotations[cut.beyond], other.centres[cut.beyond] = moved(model, cut.beyond, claim, cut.beyond[claim.image])
    return other
