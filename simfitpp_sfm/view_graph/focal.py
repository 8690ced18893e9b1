"""What the verified pairs say about focal lengths: above all, which trusted ones are wrong.

With right intrinsics E keeps nearly all of F's support. One pair proves little, since F's two extra degrees of freedom
can join a look-alike plane to the true one. So the loss is judged over all pairs of a camera, and of an image.
"""

from collections import defaultdict

import numpy as np

from ..scene import Camera, Scene, pair_cameras
from ..two_view.verdict import Support, Verdicts

MOST_IMAGE_LOSS = 0.15
MOST_CAMERA_LOSS = 0.04  # a median over many pairs, which one bad pair cannot move
FEWEST_CAMERA_PAIRS = 6


def miscalibrated(scene: Scene, verdicts: Verdicts) -> set[str]:
    """The images of each camera that is wrong as a whole, then the fewest others that account for what is left."""
    by_image: dict[str, dict[str, Support]] = defaultdict(dict)  # for each image, by the pair's other image
    by_camera: dict[Camera, list[Support]] = defaultdict(list)
    for pair, verdict in verdicts.items():
        if verdict.support:
            by_image[pair.name1][pair.name2] = by_image[pair.name2][pair.name1] = verdict.support
            camera1, camera2 = pair_cameras(scene, pair)
            if camera1 == camera2 and not camera1.learned:  # a learned lens has passed a better test as a whole
                by_camera[camera1].append(verdict.support)
    wrong = {camera for camera, supports in by_camera.items() if _typical_loss(supports) > MOST_CAMERA_LOSS}
    found = {name for name, image in scene.images.items() if image.camera in wrong}

    def loss(name: str) -> float:
        supports = [support for other, support in by_image[name].items() if other not in found]
        if not supports:
            return 0.0
        return 1 - sum(each.essential for each in supports) / sum(each.rank_two for each in supports)

    for name in sorted(by_image, key=lambda name: (-loss(name), name)):
        if loss(name) > MOST_IMAGE_LOSS:
            found.add(name)
    return found


def _typical_loss(supports: list[Support]) -> float:
    """The median loss over the better-supported half of the pairs: on weak ones F gains by overfitting."""
    if len(supports) < FEWEST_CAMERA_PAIRS:
        return 0.0
    strong = sorted(supports, key=lambda each: -each.rank_two)[: len(supports) // 2]
    return float(np.median([1 - each.essential / each.rank_two for each in strong]))
