"""What the verified pairs say about focal lengths: above all, which trusted ones are wrong.

With right intrinsics E keeps nearly all of F's support. One pair proves little, since F's two extra degrees of freedom
can join a look-alike plane to the true one. So the loss is judged over all pairs of a camera, and of an image.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from ..scene import Array, Camera
from ..two_view.rays import lens
from ..two_view.verdict import Verdict

MOST_IMAGE_LOSS = 0.15
MOST_CAMERA_LOSS = 0.04  # a median over many pairs, which one bad pair cannot move
FEWEST_CAMERA_PAIRS = 6

Evidence = list[tuple[int, int, float, float]]  # two images, E's support and F's


def miscalibrated(pairs: Array, cameras: Sequence[Camera], verdicts: Mapping[int, Verdict]) -> set[int]:
    """The images of each camera that is wrong as a whole, then the fewest others that account for what is left."""
    by_image: dict[int, Evidence] = defaultdict(list)
    by_camera: dict[Camera, Evidence] = defaultdict(list)
    for index, verdict in verdicts.items():
        if verdict.support[1]:
            first, second = pairs[index].tolist()
            by_image[first].append((first, second, *verdict.support))
            by_image[second].append((second, first, *verdict.support))
            if cameras[first] == cameras[second]:
                by_camera[cameras[first]].append((first, second, *verdict.support))
    wrong = {camera for camera, rows in by_camera.items() if _typical_loss(rows) > MOST_CAMERA_LOSS}
    found = {image for image, camera in enumerate(cameras) if camera in wrong}

    def loss(image: int) -> float:
        rows = [row for row in by_image[image] if row[1] not in found]
        return 1 - sum(row[2] for row in rows) / sum(row[3] for row in rows) if rows else 0.0

    for image in sorted(by_image, key=lambda image: (-loss(image), image)):
        if loss(image) > MOST_IMAGE_LOSS:
            found.add(image)
    return found


def _typical_loss(rows: Evidence) -> float:
    """The median loss over the better-supported half of the pairs: on weak ones F gains by overfitting."""
    if len(rows) < FEWEST_CAMERA_PAIRS:
        return 0.0
    strong = sorted(rows, key=lambda row: -row[3])[: len(rows) // 2]
    return float(np.median([1 - bound / free for _, _, bound, free in strong]))


def is_rotation(verdict: Verdict, camera1: Camera, camera2: Camera) -> bool:
    """Whether some common factor on two guessed focal lengths makes a pair's homography a pure rotation."""
    if verdict.calibrated or verdict.geometries[0].H is None:
        return False
    from scipy.optimize import minimize_scalar  # slow to load, and seldom needed

    first, second = lens(camera1, False), lens(camera2, False)
    between_rays = second.inverse @ verdict.geometries[0].H @ first.matrix

    def stretch_px(log_factor: float) -> float:
        scale = np.array([math.exp(log_factor), math.exp(log_factor), 1])
        values = np.linalg.svd(between_rays * scale / scale[:, None], compute_uv=False)
        return float(values[0] / values[2] - 1) * camera1.side / 2

    # A longer lens than this would make any small shift look like a turn.
    return bool(minimize_scalar(stretch_px, bounds=(-1.5, 0.7)).fun < 2 * verdict.threshold_px)
