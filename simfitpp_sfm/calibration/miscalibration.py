"""Find the trusted focal lengths that the verified pairs contradict, and verify their pairs again.

With right intrinsics E keeps nearly all of F's support. One pair proves little, since F's two extra degrees of
freedom can join a look-alike plane to the true one. So the loss is judged over all pairs of a camera, and of an
image.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ..scene import Array, Scene, image_numbers
from ..step import Changes, State
from ..two_view.table import GeometryTable
from ..two_view.verify_pairs import verify_pairs

# This share of F's support may be lost over an image's pairs. It was set by looking at the benchmark scenes.
MOST_IMAGE_LOSS = 0.15
# The same for a camera. It can be lower, since it is a median over many pairs, which one bad pair cannot move.
MOST_CAMERA_LOSS = 0.04
FEWEST_CAMERA_PAIRS = 6  # the median is over the better half of them, and needs three


def reverify_miscalibrated_images(state: State) -> Changes:
    """Such images get their given cameras back, and their pairs are verified again as uncalibrated."""
    misfits = state.scene.misfits(miscalibrated(state.scene, state.geometries, state.scene.tested))
    if not misfits:
        return Changes()
    scene = state.scene.without(misfits)
    pairs = [pair for pair in state.geometries if not misfits.isdisjoint(pair)]
    title, kept = "Verifying as uncalibrated", state.stationary.kept
    again = verify_pairs(replace(state, scene=scene), pairs, title, use_calibration=False, kept=kept)
    return Changes(scene=scene, geometries=again, misfits=misfits)


def miscalibrated(scene: Scene, geometries: GeometryTable, tested: Collection[str] = ()) -> set[str]:
    """The images of each camera that is wrong as a whole, then the fewest others that account for what is left.

    The cameras of the `tested` images have passed a better test as a whole.
    """
    supported = geometries.records.support[:, 1] > 0
    endpoints, support = image_numbers(scene, geometries.where(supported)), geometries.records.support[supported]
    found = _of_wrong_cameras(scene, endpoints, support, tested)
    images, others, support = endpoints.ravel(), endpoints[:, ::-1].ravel(), support.repeat(2, axis=0)

    def losses() -> Array:
        calibrated, free = (np.bincount(images, each * ~found[others], len(found)) for each in support.T)
        return np.asarray((free - calibrated) / np.maximum(free, 1e-9))

    current = losses()
    for image in np.argsort(-current, kind="stable") if current.max() > MOST_IMAGE_LOSS else ():
        if current[image] > MOST_IMAGE_LOSS and not found[image]:
            found[image] = True
            current = losses()
    return {name for name, wrong in zip(scene.images, found.tolist(), strict=True) if wrong}


def _of_wrong_cameras(scene: Scene, endpoints: Array, support: Array, exempt: Collection[str]) -> Array:
    """Return a mask of the images whose camera is wrong as a whole."""
    numbers: dict[object, int] = {}
    cameras = np.array([numbers.setdefault(image.camera, len(numbers)) for image in scene.images.values()])
    is_exempt = np.array([name in exempt for name in scene.images])
    first, second = cameras[endpoints.T]
    own = (first == second) & ~is_exempt[endpoints[:, 0]]
    tested = np.flatnonzero(np.bincount(first[own]) >= FEWEST_CAMERA_PAIRS)
    return np.isin(
        cameras, [each for each in tested if _typical_loss(support[own & (first == each)]) > MOST_CAMERA_LOSS]
    )


def _typical_loss(support: Array) -> float:
    """The median loss over the better-supported half of the pairs: on weak ones F gains by overfitting."""
    calibrated, free = support[np.argsort(-support[:, 1], kind="stable")[: len(support) // 2]].T
    return float(np.median(1 - calibrated / free))
