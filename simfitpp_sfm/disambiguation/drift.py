"""Tell loop closures from look-alikes, among the edges that disagree with an arrangement, and close the loops.

Both say that an image stands elsewhere. But drift is a small share of the path between the two images, whereas a
look-alike puts images side by side that are the whole path apart.
"""

from typing import NamedTuple

import numpy as np

from ..coarse_sfm.claims import Claims
from ..coarse_sfm.incremental import retriangulate
from ..coarse_sfm.loop_closure import DRIFT, Paths, independent, spread_drift
from ..scene import Array
from .arrangement import SETTLED, Arrangement

# An edge that looks true is granted more drift, the more edges the path has: errors of direction and scale compound.
DRIFT_PER_EDGE = 0.05
MOST_DRIFT = 0.5  # a look-alike on half a circle disagrees by 0.8
MOST_ROUNDS = 4  # of closing loops


class Closures(NamedTuple):
    """The claims that drift explains, the likeliest first."""

    claims: Claims
    paths: Paths | None
    lengths: Array  # of each one's path


def closures_among(found: Arrangement, claims: Claims) -> Closures:
    if not len(claims.edges):
        return Closures(claims, None, claims.evidence)
    paths = Paths(found.model, found.edges.endpoints[found.holding])
    lengths, steps = (paths.between(claims.anchors, claims.images, steps=each) for each in (False, True))
    drifts = claims.moves(found.model) / lengths
    granted = np.where(claims.evidence > 0, np.clip(DRIFT_PER_EDGE * steps, DRIFT, MOST_DRIFT), DRIFT)
    chosen = np.flatnonzero(drifts < granted)
    keys = -found.trust[claims.edges], claims.evidence <= 0, drifts // DRIFT
    chosen = chosen[np.lexsort([each[chosen] for each in keys])]
    return Closures(claims.only(chosen), paths, lengths[chosen])


def close_loops(found: Arrangement) -> Arrangement:
    """As long as more edges agree afterwards, and the evidence is not against it."""
    for _ in range(MOST_ROUNDS):
        claims, paths, lengths = closures_among(found, found.claims)
        if not (paths and len(lengths)):
            break
        chosen = claims.only(independent(paths, claims, lengths))
        bent = spread_drift(found.model, found.edges, found.backbone, chosen)
        closed = found.with_model(retriangulate(bent, found.edges, np.concatenate([claims.edges, found.backbone])))
        if closed.agreeing.sum() <= found.agreeing.sum() or closed.gain_over(found) < -SETTLED:
            break
        found = closed
    return found
