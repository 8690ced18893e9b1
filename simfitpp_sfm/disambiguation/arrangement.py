"""A coarse reconstruction with all that the scene's edges say about it, and its score.

The score is a log posterior, up to a constant. Its prior is the trust in the edges that hold the arrangement together.
Its evidence is that of each image's nearest views (`missing_correspondences.py`), and of any position priors.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..coarse_sfm.claims import Claims, claims_of
from ..coarse_sfm.coarse_reconstruction import CoarseReconstruction
from ..geometry.graphs import spanning_forest
from ..scene import Array
from ..view_graph.edges import Edges
from ..view_graph.spanning_tree import Tree, backbone, ranks_by_image
from .missing_correspondences import Expectation, Surveyed
from .position_priors import PositionPriors

SETTLED = 3.0  # nats, or odds of twenty to one
# Nats for a factor e in the trust of an edge of the best spanning forest, and of the best one among the other edges.
# The second keeps one lucky edge from outweighing many sound ones.
TRUST_WEIGHTS = (3.0, 1.0)
# Further views mostly repeat what these say. And so all arrangements are judged by as many pairs: otherwise a fold
# would gain by having more of them, and a scene that is torn apart by having none that can be faulted.
NEAREST_VIEWS = 4
CLAIMS_PER_IMAGE = 4  # of the edges that disagree, the most trusted ones
EDGES_PER_IMAGE = 8  # of those that agree, the best ones give the points


class Testimony(NamedTuple):
    """What each edge says about an arrangement."""

    agreeing: Array
    change: Array  # of viewpoint
    evidence: Array

    def shares(self, endpoints: Array) -> Array:
        """Half of an edge's evidence counts for each image that has it among its nearest views."""
        order, shares = np.flatnonzero(self.agreeing), np.zeros(len(self.change))
        order = order[np.argsort(self.change[order], kind="stable")]
        shares[order] = (ranks_by_image(endpoints[order]) < NEAREST_VIEWS).mean(axis=1)
        return shares


class Arrangement:
    """Arrays have an entry for each edge. `trust` is in logs. Rivals share one `expectation`, or learn it."""

    def __init__(
        self,
        edges: Edges,
        trust: Array,
        model: CoarseReconstruction,
        threads: int,
        priors: PositionPriors,
        expectation: Expectation | None = None,
    ) -> None:
        self.edges, self.trust, self.model, self.surveyed = edges, trust, model, Surveyed(model, edges, threads)
        self.priors = priors
        overlaps = self.surveyed.compare(np.arange(len(edges)), model.arrays.views[edges.endpoints])
        self.expectation = expectation or Expectation.learn(overlaps)
        self.agreement, self.agreeing = overlaps.agreement, overlaps.agreement.agreeing
        self.testimony = Testimony(self.agreeing, overlaps.change, self.expectation.evidence(overlaps))
        self.merit = trust + self.testimony.evidence / TRUST_WEIGHTS[0]

    def with_model(self, model: CoarseReconstruction) -> "Arrangement":
        return Arrangement(self.edges, self.trust, model, self.surveyed.threads, self.priors, self.expectation)

    @cached_property
    def order(self) -> Array:
        """The edges that agree and then the others, each by merit."""
        return np.lexsort((-self.merit, ~self.agreeing))

    @cached_property
    def tree(self) -> Tree:
        return Tree.spanning(self.edges, self.order)

    @cached_property
    def holding(self) -> Array:
        """A mask of the edges that hold it together: those that agree, and any that is an image's only tie."""
        found = self.agreeing.copy()
        found[list(self.tree.edge.values())] = True
        return found

    @cached_property
    def backbone(self) -> Array:
        """The best of those, the very best first."""
        best = backbone(self.edges, self.order[self.holding[self.order]], EDGES_PER_IMAGE)
        return self.order[np.isin(self.order, best)]

    @cached_property
    def evidence_across(self) -> Array:
        """For each image, the evidence of all edges across the cut between it and its parent in the tree."""
        counted = self.testimony.shares(self.edges.endpoints) * self.testimony.evidence
        return self.tree.sums_across(self.edges.endpoints[counted != 0], counted[counted != 0])

    @cached_property
    def score(self) -> float:
        return self.score_of(self.testimony, self.model.arrays.views)

    def score_of(self, testimony: Testimony, views: Array) -> float:
        score, unused = testimony.shares(self.edges.endpoints) @ testimony.evidence, np.flatnonzero(testimony.agreeing)
        unused = unused[np.argsort(-self.trust[unused], kind="stable")]
        for weight in TRUST_WEIGHTS:
            joins = spanning_forest(self.edges.endpoints[unused], self.edges.num_images)[0]
            score, unused = score + weight * self.trust[unused[joins]].sum(), unused[~joins]
        return float(score) + self.priors.evidence(views, self.model.part)

    def gain_over(self, other: "Arrangement") -> float:
        """The log odds. An edge that agrees with both is measured once, or the noise of adjusting would add up."""
        both = self.agreeing & other.agreeing
        measured = (np.where(both, *each) for each in zip(other.testimony, self.testimony, strict=True))
        return self.score_of(Testimony(*measured), self.model.arrays.views) - other.score

    @cached_property
    def claims(self) -> Claims:
        """Of the most trusted edges that disagree."""
        order = self.order[~self.holding[self.order]]
        return self.claims_of(backbone(self.edges, order, CLAIMS_PER_IMAGE, spanning=False))

    def claims_of(self, chosen: Array) -> Claims:
        """With the evidence that each would give if it held. An edge that contradicts itself makes none."""
        claims = claims_of(self.model, self.edges, chosen)
        found = self.surveyed.compare(chosen, claims.posed(self.model, self.edges))
        return claims._replace(evidence=self.expectation.evidence(found)).only(found.agreement.agreeing)
