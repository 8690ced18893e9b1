"""Find a second rigid motion, and keep the still scene where it can be told from the thing that moves.

A copy gives a pair a second geometry too. But its matches join two different tracks of the scene, whereas those of a
moving thing are right, and join keypoints that are on one track or on none.
"""

from typing import NamedTuple

import numpy as np

from ..scene import Array, ImagePair
from ..step import State
from ..two_view.quantised_residuals import FAR
from ..two_view.records import Stationary
from ..two_view.table import GeometryTable
from ..view_graph.edges import Edges
from .arrangement import Arrangement
from .revision import verify_again

PROBES, FEWEST_PROBES = 10, 3  # edges are tried, and this many must show the second motion: a passer-by does not count
NOTABLE = 0.25  # of an edge's inliers. A motion with fewer matches misleads neither RANSAC nor the mapper
WIDER = 1.5  # the still scene lies all around, and so covers this many times more of an image


class Motion(NamedTuple):
    is_told: bool  # whether the still scene could be told from the moving thing
    still: GeometryTable  # its geometries, for the pairs that had the moving thing's


def second_motion(found: Arrangement, state: State) -> Motion | None:
    """Matches that are fixed to the frame have been dealt with before, by `stationary_matches.py`."""
    edges, records = found.edges, state.geometries.records
    first = np.flatnonzero(edges.rows < len(records))
    first = first[records.stationary[edges.rows[first]] == Stationary.NONE]
    first = first[[edges.pairs[edge] not in state.stationary.pairs for edge in first.tolist()]]
    sound = first[found.agreeing[first]]
    probes = sound[np.linspace(0, len(sound), min(PROBES, len(sound)), endpoint=False).astype(int)]
    probed = Edges(edges.scene, _second_geometries(edges, probes, state))
    if len(probed) < FEWEST_PROBES or np.count_nonzero(~_joins_copies(found, probed)) < FEWEST_PROBES:
        return None

    second, edge_of = Edges(edges.scene, _second_geometries(edges, first, state)), {edges.pairs[e]: e for e in first}
    ratios = np.array([_area(second, at) / _area(edges, edge_of[pair]) for at, pair in enumerate(second.pairs)])
    is_told = bool(np.median(np.maximum(ratios, 1 / ratios)) > WIDER)
    return Motion(is_told, second.table.part(second.table.at(second.rows[is_told & (ratios > 1)])))


def _second_geometries(edges: Edges, chosen: Array, state: State) -> GeometryTable:
    """Among the matches that miss the first by far, so that a lens or a rolling shutter is not the cause."""

    def is_far(pair: ImagePair) -> Array:
        return np.asarray(state.geometries[pair].solutions[0].residuals == FAR)

    far = np.array([np.count_nonzero(is_far(edges.pairs[edge])) for edge in chosen.tolist()])
    chosen = chosen[far > NOTABLE * edges.num_inliers[chosen]]
    return verify_again(edges, chosen, state, is_far, fewest=NOTABLE * edges.num_inliers[chosen])


def _joins_copies(found: Arrangement, second: Edges) -> Array:
    """For each of the second geometries, whether most of its inliers join two different tracks."""
    tracks, shares = found.edges.tracks(np.flatnonzero(found.agreeing)), []
    for edge in range(len(second)):
        ends = tracks.of_node[second.inliers(edge) + second.offsets[second.endpoints[edge]]]
        shares.append(np.mean((ends[:, 0] != ends[:, 1]) & (tracks.sizes[ends] > 1).all(axis=1)))
    return np.array(shares) > 0.5


def _area(edges: Edges, edge: int) -> float:
    """Of the box around the inliers in the first image, without the outermost."""
    low, high = np.quantile(edges.keypoints(edges.endpoints[edge, 0])[edges.inliers(edge)[:, 0]], (0.05, 0.95), axis=0)
    return float(np.prod(high - low + 1))
