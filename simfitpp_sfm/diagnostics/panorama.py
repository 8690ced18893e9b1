"""Does the camera only turn? Then the coarse reconstruction fits as well as noise allows with all images in one place.

One pair cannot tell a rotation from a very short step. But along a track parallax adds up, and noise does not.
"""

import numpy as np

from ..coarse_sfm.coarse_reconstruction import CoarseReconstruction, focal_scales_of
from ..coarse_sfm.incremental import FINAL, NEIGHBOURS, WHOLE, node_matches
from ..geometry.poses import align_rays, distance
from ..kernels.coarse_sfm import views
from ..kernels.coarse_sfm.levenberg_marquardt import adjust
from ..kernels.coarse_sfm.reprojection import NOISE
from ..kernels.coarse_sfm.track_points import add_matches
from ..step import State
from ..view_graph.edges import Edges
from ..view_graph.spanning_tree import Tree, backbone

MOST_MISFITS = 0.1  # of the tree's edges, and of an edge's inliers: a few may be false
MOST_VARIANCE = 1.5  # times that of the noise, which is itself estimated and has a heavy tail
LONG_LENS = 8.0  # a factor on the focal length. Through such a lens, passing a flat scene looks like a rotation too


def is_panorama(state: State, edges: Edges) -> bool:
    if not len(edges):
        return False
    model = state.coarse.copy() if state.coarse else CoarseReconstruction.empty(state.scene, edges)
    model.arrays.intrinsics[:, views.SLACK + 1] = 1e-6  # distortion could make a small shift look like a rotation
    sides_px = np.array([camera.side for camera in edges.cameras])[edges.endpoints[:, 0]]
    sigma = np.median(edges.table.records.threshold_px[edges.rows] / sides_px) / state.options.sigmas
    loss = _loss_in_one_place(model, edges)
    if not loss < np.log1p(MOST_VARIANCE * 2 * (sigma / NOISE) ** 2):
        return False
    model.arrays.intrinsics[:, views.LOG_FOCAL] += np.log(LONG_LENS)
    model.arrays.intrinsics[:, views.SLACK] = 0
    return loss < _loss_in_one_place(model, edges)


def _loss_in_one_place(model: CoarseReconstruction, edges: Edges) -> float:
    """The mean loss of an observation, once rotations and focal lengths are adjusted."""
    order, images = np.argsort(-edges.num_inliers, kind="stable"), np.unique(edges.endpoints)
    if not _chain_rotations(model, edges, Tree.spanning(edges, order)):
        return np.inf
    model.centres[:], groups = 0, model.arrays.views[images, views.GROUP].astype(int)
    model.arrays.intrinsics[:, views.PLACED] = np.bincount(groups, minlength=len(model.arrays.intrinsics))
    with model.tracks() as arrays:
        for effort in (WHOLE, FINAL):  # the first adjustment lets in more matches
            for edge in backbone(edges, order, NEIGHBOURS).tolist():
                add_matches(arrays, node_matches(edges, edge, edges.endpoints[edge, 0]))
            loss = adjust(arrays, images, *effort)
    return loss


def _chain_rotations(model: CoarseReconstruction, edges: Edges, tree: Tree) -> bool:
    """Rotate each image to face its parent's rays. Most scenes end here, since no rotation comes close."""
    model.rotations[:], misfits = np.eye(3), 0
    for image, edge in tree.edge.items():
        parent, nodes = int(tree.parent[image]), node_matches(edges, edge, image)
        own, other = model.rays_of(image, nodes[:, 0]), model.rays_of(parent, nodes[:, 1])
        rotation = align_rays(other, own)
        model.rotations[image] = rotation @ model.rotations[parent]
        field = model.arrays.views[image, views.FIELD] / focal_scales_of(model.arrays, image)
        misfits += int(np.quantile(distance(other @ rotation.T, own), 1 - MOST_MISFITS) > views.TOLERANCE * field)
        if misfits > MOST_MISFITS * len(tree.edge):
            return False
    return True
