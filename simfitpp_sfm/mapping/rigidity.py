"""Keep the part of a model that its points hold together.

Across a weak link the coarse reconstruction may have the scale or the pose wrong. The matches that would correct it
then fail to triangulate, and each side is adjusted by itself. Such a hinge has a low error, and fits most matches.
"""

from typing import Any

import numpy as np

from ..diagnostics.forecast import largest_growth
from ..io.colmap.inliers import Inliers

# That a frame must see of the points which the others have made. COLMAP asks for 30 to register one, but it must also
# tell the true matches from the false, whereas these fit already. With six, a few false matches could hold a hinge.
FEWEST_POINTS = 15


def drop_loose_frames(model: Any, inliers: Inliers) -> None:
    frames = sorted(model.reg_frame_ids())
    images = [[model.image(data.id) for data in model.frame(frame).image_ids] for frame in frames]
    seen = [[point.point3D_id for image in own for point in image.get_observation_points2D()] for own in images]
    _, firsts, tracks = np.unique(np.concatenate([[], *seen]), return_index=True, return_inverse=True)
    place = {image.image_id: number for number, own in enumerate(images) for image in own}
    pairs = np.array([place.get(image, -1) for image in inliers.image_ids.tolist()])[inliers.endpoints]
    pairs = pairs[np.argsort(-np.diff(inliers.starts), kind="stable")]
    offsets, starts = np.cumsum([0, *map(len, seen)]), pairs[(pairs >= 0).all(axis=1)]
    for frame in np.delete(frames, largest_growth(firsts[tracks].astype(np.int32), offsets, starts, FEWEST_POINTS)):
        model.deregister_frame(int(frame))
    model.tear_down()
