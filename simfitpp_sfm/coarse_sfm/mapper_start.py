"""Choose the poses of the coarse reconstruction that a model can be built on."""

import numpy as np

from ..diagnostics.forecast import reachable
from ..kernels.coarse_sfm import views
from ..results.coarse_poses import CoarsePose
from ..step import Changes, State
from ..view_graph.edges import Edges

# An image that sees so many points of the others is held at its distance from them: its pose has six unknowns. COLMAP
# asks for 30, but it must also tell the true matches from the false.
RIGID_POINTS = 6


def offer_coarse_poses(state: State) -> Changes:
    """Those of the largest part, as far as shared points make it rigid."""
    model, forecast = state.coarse, state.forecast
    if not (model and state.coarse_is_sound and forecast and forecast.can_map):
        return Changes()
    chosen = model.part == np.bincount(model.part[model.part != views.NONE]).argmax()
    if forecast.unlikely_images is None or chosen[list(forecast.unlikely_images)].any():
        edges = Edges(state.scene, state.geometries)
        chosen &= reachable(edges, np.flatnonzero(chosen[edges.endpoints].all(axis=1)), RIGID_POINTS)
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
