"""Does the camera only turn?

One pair cannot tell a turn from a very short step. But along a track parallax adds up and noise does not, so the
question is also put to images that are many pairs apart.
"""

from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..geometry.rays import view
from ..scene import Array, ImagePair, MatchedPair, Scene
from ..two_view.records import Config
from ..two_view.table import GeometryTable
from ..two_view.two_view_geometry import TwoViewGeometry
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
    tests = (
        lambda pair: warps.setdefault(pair, warp_of(pair, _inliers(scene, geometries, *pair), geometries[pair])),
        lambda pair: only_rotates(warps[pair]),
    )
    for test in tests:
        for pair in rotating.copy():
            if not test(pair):
                rotating.remove(pair)
            if len(sample) - len(rotating) > MOST_MISFITS * len(sample):
                return False
    neighbours: dict[str, list[str]] = defaultdict(list)
    for pair in used:
        if pair in geometries:
            neighbours[pair.name1].append(pair.name2)
            neighbours[pair.name2].append(pair.name1)
    votes, rotating = [], sorted(rotating)
    for pair in rotating[:: len(rotating) // STARTS + 1]:
        start, _ = _longest_tracks(scene, geometries, neighbours, pair.name1)  # from one end, tracks are twice as long
        end, tracks = _longest_tracks(scene, geometries, neighbours, start)
        warp = None if end == start else warp_of((start, end), tracks, geometries[pair])
        votes.append(only_rotates(warp) if warp else end == start)
    return sum(votes) > len(votes) / 2


def _inliers(scene: Scene, geometries: GeometryTable, name: str, other: str) -> Array:
    """With the keypoints of `name` in the first column."""
    pair = ImagePair.of(name, other)
    inliers = geometries[pair].solutions[0].inliers(scene.matches(pair))
    return inliers if name == pair.name1 else inliers[:, ::-1]


def _longest_tracks(
    scene: Scene, geometries: GeometryTable, neighbours: Mapping[str, Sequence[str]], start: str
) -> tuple[str, Array]:
    """The image most pairs away that enough tracks from `start` reach, and those tracks as matches (N, 2)."""
    own = np.arange(len(scene.keypoints(start)))
    farthest = start, np.column_stack([own, own])
    seen, waiting = {start}, deque([farthest])
    while waiting and len(seen) < MOST_VISITS:
        name, tracks = farthest = waiting.popleft()
        for other in neighbours[name]:
            if other not in seen and len(seen) < MOST_VISITS:
                seen.add(other)
                step = _inliers(scene, geometries, name, other)
                _, before, after = np.intersect1d(tracks[:, 1], step[:, 0], return_indices=True)
                if len(before) >= FEWEST_TRACKS:
                    waiting.append((other, np.column_stack([tracks[before, 0], step[after, 1]])))
    return waiting[-1] if waiting else farthest
