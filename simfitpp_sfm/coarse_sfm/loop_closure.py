"""Close loops, and spread their drift over a pose graph of similarities (Strasdat, Montiel and Davison, 2010)."""

import numpy as np

from ..geometry.poses import distance
from ..kernels.coarse_sfm.views import RANGE
from ..scene import Array
from ..view_graph.edges import Edges
from .claims import Claims, separation
from .coarse_reconstruction import CoarseReconstruction, centres_of, rotations_of

DRIFT = 0.1  # the share of a path by which its ends may be off, in any reconstruction
MOST_LANDMARKS = 256  # each costs one search of the graph
MOST_CLOSURES = 64  # at once; each costs two searches
CLOSURE_WEIGHT = 100.0  # relative to the other edges, so that the drift goes to those


class Paths:
    """Shortest paths over the edges that agree with a reconstruction. An edge is as long as its views are apart."""

    def __init__(self, model: CoarseReconstruction, endpoints: Array) -> None:
        from scipy.sparse import csr_matrix  # slow to load, and most scenes have no use for it

        lengths = separation(*model.arrays.views[endpoints.T]) + 1e-9
        one_way = csr_matrix((lengths, endpoints.T), shape=(len(model.part),) * 2)
        self._lengths = one_way + one_way.T

    def starting_at(self, images: Array | int, *, steps: bool = False) -> Array:
        from scipy.sparse.csgraph import dijkstra

        return np.asarray(dijkstra(self._lengths, indices=images, unweighted=steps))

    def between(self, first: Array, second: Array, *, steps: bool = False) -> Array:
        """A path is at least as long as its ends differ in their distance to a landmark, and exactly so from one."""
        found, starts = np.full(len(first), 1e-9), np.unique(first)
        nearest = np.full(len(starts), np.inf)  # from each start to a landmark
        for _ in range(min(len(starts), MOST_LANDMARKS)):
            lengths = self.starting_at(starts[nearest.argmax()], steps=steps)
            nearest, lengths = np.minimum(nearest, lengths[starts]), np.nan_to_num(lengths, posinf=0)
            found = np.maximum(found, np.abs(lengths[first] - lengths[second]))
        return found


def independent(paths: Paths, claims: Claims, lengths: Array) -> Array:
    """The first claim of each loop. Once that is closed, the others either agree or are seen to be look-alikes."""
    chosen, open_claims = list[int](), np.ones(len(lengths), bool)
    while open_claims.any() and len(chosen) < MOST_CLOSURES:
        chosen.append(first := int(open_claims.argmax()))
        near, far = paths.starting_at(np.array([claims.anchors[first], claims.images[first]]))
        shortcuts = np.minimum(near[claims.anchors] + far[claims.images], far[claims.anchors] + near[claims.images])
        open_claims &= shortcuts > lengths / 2
    return np.array(chosen, int)


def spread_drift(model: CoarseReconstruction, edges: Edges, holding: Array, closures: Claims) -> CoarseReconstruction:
    """Each image is rotated, scaled and shifted so that the closures hold, and the `holding` edges change least."""
    from scipy.spatial.transform import Rotation

    first = np.concatenate([edges.endpoints[holding, 0], closures.anchors])
    second = np.concatenate([edges.endpoints[holding, 1], closures.images])
    before = model.arrays.views
    wanted = np.concatenate([before[second[: len(holding)]], closures.views])
    # Weak edges weigh as much as strong ones, or they would take up so much of the drift that their points are lost.
    weights = np.repeat([1.0, CLOSURE_WEIGHT], [len(holding), len(closures.edges)])

    rotations = Rotation.from_matrix(rotations_of(wanted).swapaxes(1, 2) @ rotations_of(before[second]))
    differences = np.column_stack([rotations.as_rotvec(), np.log(wanted[:, RANGE] / before[second, RANGE])])
    corrections = _potentials(model.part, first, second, weights, differences)
    rotated, scales = Rotation.from_rotvec(corrections[:, :3]).as_matrix(), np.exp(corrections[:, 3])

    found = model.copy()
    found.rotations[:], found.ranges[:] = model.rotations @ rotated.swapaxes(1, 2), model.ranges * scales
    steps = np.einsum("eij,ej->ei", rotated[first], centres_of(wanted) - model.centres[first]) * scales[first, None]
    lengths = distance(steps, np.zeros(3)) + 0.05 * found.ranges[first]  # a step's error grows with its length
    found.centres[:] = _potentials(model.part, first, second, weights / lengths**2, steps)
    return found


def _potentials(part: Array, first: Array, second: Array, weights: Array, differences: Array) -> Array:
    """Values (N, K) that differ along each edge as given, by least squares. The first image of a part gets zero."""
    from scipy.sparse import csr_matrix, diags
    from scipy.sparse.linalg import splu

    rows, size = np.arange(len(first)), (len(first), len(part))
    incidence = csr_matrix((np.ones(len(rows)), (rows, second)), size) - csr_matrix(
        (np.ones(len(rows)), (rows, first)), size
    )
    weighted = incidence.T @ diags(weights / np.median(weights))
    fixed = (part == np.arange(len(part))) | (part < 0)
    return np.asarray(splu((weighted @ incidence + diags(fixed.astype(float))).tocsc()).solve(weighted @ differences))
