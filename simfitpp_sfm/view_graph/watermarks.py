"""Tell a real shift at the border from a watermark that sits elsewhere in each image.

Neighbouring flight lines share only a band along the border, and perhaps texture in only a part of it. But those
keypoints also move with the scene in the images' other pairs, which a watermark's never do.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from ..geometry.rays import are_stationary
from ..options import Options
from ..scene import Array, ImagePair, Scene, load_pair
from ..two_view.records import WATERMARK, Stationary
from ..two_view.table import GeometryTable
from ..two_view.two_view_geometry import TwoViewGeometry

WITNESSES = 8  # pairs of an image, those with the most inliers
CONFIRMED_SHARE = 0.25  # of the band's keypoints; chance puts about one in a hundred on an epipolar line


def real_shifts(
    scene: Scene, geometries: GeometryTable, options: Options, verify: Callable[[Sequence[ImagePair]], GeometryTable]
) -> dict[ImagePair, TwoViewGeometry]:
    """The geometries that replace wrong rejections as watermarks. `verify` verifies pairs without that test."""
    shifted = geometries.where(
        (geometries.records.reason == WATERMARK) & (geometries.records.stationary == Stationary.NONE)
    )
    if not shifted:
        return {}
    sampled = defaultdict(list)
    for pair in geometries.at(
        np.argsort(-geometries.num_inliers, kind="stable")[: np.count_nonzero(geometries.accepted)]
    ):
        sampled[pair.name1].append(pair)
        sampled[pair.name2].append(pair)

    def moves_with_scene(name: str, keypoints: Array) -> bool:
        moving = np.zeros(len(scene.keypoints(name)), bool)
        for pair in sampled[name][:WITNESSES]:
            solution = geometries[pair].solutions[0]
            pixels = solution.inliers(load_pair(scene, pair, seed=0).pixels)
            stationary = are_stationary(pixels, geometries[pair].threshold_px * options.homography_factor)
            moving[solution.inliers(scene.matches(pair))[~stationary, pair.index(name)]] = True
        return bool(moving[keypoints].mean() >= CONFIRMED_SHARE)

    return {
        pair: geometry
        for pair, geometry in verify([pair for pair in shifted if any(sampled[name] for name in pair)]).items()
        if geometry.solutions and any(map(moves_with_scene, pair, geometry.solutions[0].inliers(scene.matches(pair)).T))
    }
