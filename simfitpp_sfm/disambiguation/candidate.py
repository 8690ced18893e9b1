"""A sketch of the scene, and what the links say about it."""

from typing import NamedTuple

from ..calibration.coarse_intrinsics import Optics
from ..coarse_sfm.agreement import count_agreement
from ..coarse_sfm.coarse_reconstruction import Sketch
from ..coarse_sfm.incremental import grow_sketch
from ..execution.progress import Progress
from ..scene import Array
from ..view_graph.edges import Links
from .edge_trust import Trust
from .missing_correspondences import Cut, Expectation, find_folds


class Arrangement(NamedTuple):
    links: Links  # with any second geometries that it rests on
    trust: Trust
    sketch: Sketch
    confirmed: Array  # (L,) numbers of each link's inliers
    refuted: Array
    agreeing: Array  # (L,) a mask of the links that are mostly confirmed, or placed an image
    expectation: Expectation
    folds: list[list[Cut]]

    @property
    def conflict(self) -> float:
        return sum(cuts[0].evidence for cuts in self.folds)


def arrange(links: Links, trust: Trust, optics: Optics, priority: Array, progress: Progress) -> Arrangement:
    """The sketch grows along the links of highest `priority` (L,)."""
    with progress.bar("Arranging", links.num_images, unit="image") as bar:
        sketch = grow_sketch(links, optics, priority, bar.update)
        bar.n = bar.total  # also those that started a part, and those without a link
    confirmed, refuted = count_agreement(links, sketch)
    agreeing = confirmed > refuted
    agreeing[sketch.tree] = True
    expectation = Expectation.learn(links, sketch, agreeing, trust.holes)
    evidence = expectation.evidence(sketch, links.ends[agreeing], trust.holes[agreeing])
    folds = find_folds(links, sketch, trust.score, *evidence)
    return Arrangement(links, trust, sketch, confirmed, refuted, agreeing, expectation, folds)
