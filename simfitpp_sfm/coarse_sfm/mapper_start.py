"""Choose the poses of the coarse reconstruction that a model can be built on."""

import numpy as np

from ..kernels.coarse_sfm import views
from ..results.coarse_poses import CoarsePose
from ..step import Changes, State


def offer_coarse_poses(state: State) -> Changes:
    """Those of the largest part, which is the one that was found sound."""
    model, forecast = state.coarse, state.forecast
    if not (model and state.coarse_is_sound and forecast and forecast.can_map):
        return Changes()
    chosen = model.part == np.bincount(model.part[model.part != views.NONE]).argmax()
    corrections = model.arrays.intrinsics[model.arrays.views[:, views.GROUP].astype(int)]
    poses = {
        name: CoarsePose(
            model.rotations[number],
            model.centres[number],
            image.camera,
            *corrections[number, [views.LOG_FOCAL, views.DISTORTION]].tolist(),
        )
        for number, (name, image) in enumerate(state.scene.images.items())
        if chosen[number]
    }
    return Changes(coarse_poses=poses)
