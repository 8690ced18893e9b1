"""Does the camera only turn?

One pair cannot tell a turn from a very short step. But along a track parallax adds up and noise does not, so the
question is also put to images that are many pairs apart.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..geometry.rays import view
from ..geometry.tracks import Tracks
from ..scene import Array, ImagePair, MatchedPair, Scene
from ..two_view.records import Config
from ..two_view.table import GeometryTable
from ..two_view.two_view_geometry import TwoViewGeometry
from ..view_graph.edges import Edges
from .pure_rotation import Warp, only_rotates, smooth_warp

SAMPLED_PAIRS = 30
MOST_MISFITS = 0.1  # of the sampled pairs: a few may be false
STARTS = 3  # images whose tracks are followed
MOST_VISITS = 300  # images, from each start
FEWEST_TRACKS = 30


def is_panorama(scene: Scene, used: Sequence[ImagePair], geometries: GeometryTable, sigmas: float) -> bool:
    """Whether rotations explain a sample of the pairs, and long tracks too. A threshold is `sigmas` times the noise."""

    def warp_of(names: Sequence[str], matches: Array, like: TwoViewGeometry) -> Warp | None:
        pixels = np.hstack([scene.keypoints(name)[matches[:, side]] for side, name in enumerate(names)])
        pair = MatchedPair(pixels, scene.images[names[0]].camera, scene.images[names[1]].camera, seed=0)
        return smooth_warp(view(pair, use_calibration=like.calibrated), like.threshold_px / sigmas)

    # Misfits end it, so the cheap test comes first, and the pairs that are likeliest to show depth.
    sample = used[:: len(used) // SAMPLED_PAIRS + 1]
    rows = geometries.rows(pair for pair in sample if pair in geometries)
    planar = geometries.records.config[rows] == Config.PLANAR_OR_PANORAMIC
    rotating, warps = geometries.at(rows[np.lexsort((geometries.num_inliers[rows], planar))]), dict[ImagePair, Any]()

    def is_smooth(pair: ImagePair) -> bool:
        warps[pair] = warp_of(pair, geometries[pair].solutions[0].inliers(scene.matches(pair)), geometries[pair])
        return warps[pair] is not None

    for test in (is_smooth, lambda pair: only_rotates(warps[pair])):
        for pair in rotating.copy():
            if not test(pair):
                rotating.remove(pair)
            if len(sample) - len(rotating) > MOST_MISFITS * len(sample):
                return False
    edges, votes, rotating = Edges(scene, geometries), [], sorted(rotating)
    tracks, by_image = edges.tracks(np.arange(len(edges))), edges.by_image(np.arange(len(edges)))
    for pair in rotating[:: len(rotating) // STARTS + 1]:
        start = _farthest(edges, by_image, tracks, edges.names.index(pair.name1))
        end = _farthest(edges, by_image, tracks, start)  # from one end, tracks are twice as long
        names = edges.names[start], edges.names[end]
        warp = None if end == start else warp_of(names, tracks.shared(start, end), geometries[pair])
        votes.append(only_rotates(warp) if warp else end == start)
    return sum(votes) > len(votes) / 2


def _farthest(edges: Edges, by_image: list[list[int]], tracks: Tracks, start: int) -> int:
    """The image most edges away that enough tracks from `start` reach."""
    seen, reached = {start}, [start]
    for image in reached:
        for other in (edges.other_image(edge, image) for edge in by_image[image]):
            if other not in seen and len(seen) < MOST_VISITS:
                seen.add(other)
                reached += [other] * (len(tracks.shared(start, other)) >= FEWEST_TRACKS)
    return reached[-1]
