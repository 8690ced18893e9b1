"""Decide which cameras are stored with their self-calibrated intrinsics.

A camera holds for every image that shares it, so all of those images are checked.
"""

from collections import defaultdict
from collections.abc import Hashable

import numpy as np

from ..geometry.rays import intrinsics_of
from ..scene import Camera, pair_cameras
from ..step import Changes, State
from ..two_view.records import Config
from ..two_view.table import GeometryTable
from .calibrated_scene import MOST_MISFITS, CalibratedScene, CameraUpdates
from .focal_rescaling import RayMatrices, imbalance

FOCAL_SCALES = np.exp(np.linspace(-1.2, 1.2, 49))  # on the learned focal length, in steps of 5%
FEWEST_PAIRS, MOST_PAIRS = 3, 12  # of an image, the strongest; a median needs three
CLEARLY_BETTER = 3.0  # Another focal length counts only if it brings the matrices this many times nearer to essential.


def choose_camera_updates(state: State) -> Changes:
    """Consider the cameras that are new in this run, or all if the user asks.

    A new one has no pairs beyond the run's.
    """
    scene, geometries = state.scene, state.geometries
    new, update_all = state.plan.new_cameras, state.options.update_cameras
    images, sharing = scene.given.images, defaultdict[Hashable, list[str]](list)
    for name, image in images.items():
        sharing[image.camera_key].append(name)
    updates, paired = CameraUpdates({}, {}, {}), set[str]().union(*scene.num_matches) if update_all else set()
    for each in scene.groups:
        keys = {images[name].camera_key for name in each.images}
        for key in keys if update_all else keys.intersection(new):
            if (camera := each.storable) is None:
                continue
            misfits = (name for name in sharing[key] if name not in each.images)
            unexamined = [name for name in sharing[key] if key not in new and name not in paired]
            if others := [name for name in misfits if _has_other_focal(scene, geometries, name, camera)]:
                updates.dissenting[key] = others
            elif len(sharing[key]) > 1 and len(unexamined) > MOST_MISFITS * len(sharing[key]):
                updates.unexamined[key] = unexamined
            else:
                updates.cameras[key] = camera
    return Changes(camera_updates=updates)


def _has_other_focal(scene: CalibratedScene, geometries: GeometryTable, name: str, learned: Camera) -> bool:
    """Whether another focal length makes this image's pairs clearly nearer to essential.

    Blur and look-alikes also make an image fit badly, but then no single focal length mends its pairs.
    """
    rows = geometries.strength_order
    pairs = [
        pair for pair in geometries.at(rows[geometries.records.config[rows] == Config.UNCALIBRATED]) if name in pair
    ]
    pairs = [pair for pair in pairs if any(camera.learned for camera in pair_cameras(scene, pair))][:MOST_PAIRS]
    if len(pairs) < FEWEST_PAIRS:
        return False
    cameras = [pair_cameras(scene, pair) for pair in pairs]
    matrices = RayMatrices.of(geometries.records[geometries.rows(pairs)], cameras).matrices
    scales = (
        FOCAL_SCALES[:, None] * learned.params[0] / intrinsics_of(scene.images[name].camera, undistort=False).pinhole[0]
    )
    first = np.array([pair.name1 == name for pair in pairs])
    misses = np.median(imbalance(matrices, np.where(first, scales, 1), np.where(first, 1, scales)), axis=1)
    return bool(CLEARLY_BETTER * misses.min() < misses[len(FOCAL_SCALES) // 2])
