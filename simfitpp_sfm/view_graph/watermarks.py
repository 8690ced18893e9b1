"""Tell a real shift at the border from a watermark that sits elsewhere in each image.

Neighbouring flight lines share only a band along the border, and perhaps texture in only a part of it. But those
keypoints also move with the scene in the images' other pairs, which a watermark's never do.
"""

from collections import defaultdict

import numpy as np

from ..geometry.rays import are_stationary
from ..scene import Array, load_pair
from ..step import Changes, State
from ..two_view.records import WATERMARK, Stationary
from ..two_view.verify_pairs import verify_pairs

OTHER_PAIRS = 8  # pairs of an image, those with the most inliers
CONFIRMED_SHARE = 0.25  # of the band's keypoints; chance puts about one in a hundred on an epipolar line


def restore_false_watermarks(state: State) -> Changes:
    scene, geometries, options = state.scene, state.geometries, state.options
    shifted = geometries.where(
        (geometries.records.reason == WATERMARK) & (geometries.records.stationary == Stationary.NONE)
    )
    if not shifted:
        return Changes()
    other_pairs = defaultdict(list)
    for pair in geometries.at(
        np.argsort(-geometries.num_inliers, kind="stable")[: np.count_nonzero(geometries.accepted)]
    ):
        other_pairs[pair.name1].append(pair)
        other_pairs[pair.name2].append(pair)

    def moves_with_scene(name: str, keypoints: Array) -> bool:
        moving = np.zeros(len(scene.keypoints(name)), bool)
        for pair in other_pairs[name][:OTHER_PAIRS]:
            solution = geometries[pair].solutions[0]
            pixels = solution.inliers(load_pair(scene, pair, seed=0).pixels)
            stationary = are_stationary(pixels, geometries[pair].threshold_px * options.homography_factor)
            moving[solution.inliers(scene.matches(pair))[~stationary, pair.index(name)]] = True
        return bool(moving[keypoints].mean() >= CONFIRMED_SHARE)

    pairs = [pair for pair in shifted if any(other_pairs[name] for name in pair)]
    restored = {
        pair: geometry
        for pair, geometry in verify_pairs(state, pairs, "Checking watermarks", watermark_test=False).items()
        if geometry.solutions and any(map(moves_with_scene, pair, geometry.solutions[0].inliers(scene.matches(pair)).T))
    }
    return Changes(geometries=restored)
