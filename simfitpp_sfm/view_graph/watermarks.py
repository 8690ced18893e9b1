"""Tell a real shift at the border from a watermark that sits elsewhere in each image.

Neighbouring flight lines share only a band along the border, and perhaps texture in only a part of it. But those
keypoints also move with the scene in the images' other pairs, which a watermark's never do.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from ..geometry.rays import motionless
from ..options import Options
from ..scene import Array, ImagePair, Scene, load_pair
from ..two_view.records import WATERMARK, Stillness
from ..two_view.table import Verdicts
from ..two_view.two_view_geometry import Verdict

WITNESSES = 8  # pairs of an image, those with the most inliers
CONFIRMED_SHARE = 0.25  # of the band's keypoints; chance puts about one in a hundred on an epipolar line


def real_shifts(
    scene: Scene, verdicts: Verdicts, options: Options, verify: Callable[[Sequence[ImagePair]], Verdicts]
) -> dict[ImagePair, Verdict]:
    """The verdicts that replace wrong rejections as watermarks. `verify` verifies pairs without that test."""
    shifted = verdicts.where((verdicts.facts["reason"] == WATERMARK) & (verdicts.facts["stillness"] == Stillness.NONE))
    if not shifted:
        return {}
    witnesses = defaultdict(list)
    for pair in verdicts.at(np.argsort(-verdicts.num_inliers, kind="stable")[: np.count_nonzero(verdicts.accepted)]):
        witnesses[pair.name1].append(pair)
        witnesses[pair.name2].append(pair)

    def moves_with_scene(name: str, keypoints: Array) -> bool:
        moving = np.zeros(len(scene.keypoints(name)), bool)
        for pair in witnesses[name][:WITNESSES]:
            geometry = verdicts[pair].geometries[0]
            pixels = geometry.inliers(load_pair(scene, pair, seed=0).pixels)
            still = motionless(pixels, verdicts[pair].threshold_px * options.plane_factor)
            moving[geometry.inliers(scene.matches(pair))[~still, pair.index(name)]] = True
        return bool(moving[keypoints].mean() >= CONFIRMED_SHARE)

    return {
        pair: verdict
        for pair, verdict in verify([pair for pair in shifted if any(witnesses[name] for name in pair)]).items()
        if verdict.geometries and any(map(moves_with_scene, pair, verdict.geometries[0].inliers(scene.matches(pair)).T))
    }
