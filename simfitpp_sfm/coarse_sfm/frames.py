"""Join the parts of a coarse reconstruction that share no match, but do share the frames of a rig."""

import numpy as np

from ..geometry.poses import angle_between, compose, inverse, nearest_rotation
from ..kernels.coarse_sfm.views import NONE
from ..scene import Array, frame_numbers
from ..step import Changes, State
from .coarse_reconstruction import CoarseReconstruction

FEWEST_FRAMES = 3  # two give the scale, and nothing to check it by
MOST_ROTATION_ERROR = 0.2  # radians, the median. Beyond it a part or the mounting is wrong


def join_parts_by_frames(state: State) -> Changes:
    """Each other part is moved into the largest, the larger ones first."""
    frames = frame_numbers(state.scene)
    if not state.coarse or (frames == np.arange(len(frames))).all():
        return Changes()
    model, images = state.coarse.copy(), state.scene.images.values()
    mounts = np.array([each.mount.pose if each.mount and each.mount.cam_from_rig else np.eye(3, 4) for each in images])
    parts, sizes = np.unique(model.part[model.part != NONE], return_counts=True)
    largest, *others = parts[np.argsort(-sizes, kind="stable")].tolist()
    for part in others:
        placed, own = np.flatnonzero(model.part == largest), np.flatnonzero(model.part == part)
        _, anchors, moved = np.intersect1d(frames[placed], frames[own], return_indices=True)
        anchors, moved = placed[anchors], own[moved]
        if len(anchors) >= FEWEST_FRAMES:
            _join(model, own, anchors, moved, compose(mounts[anchors], inverse(mounts[moved])))
    return Changes(coarse=model)


def _join(model: CoarseReconstruction, part: Array, anchors: Array, moved: Array, anchor_from_moved: Array) -> None:
    """Hand-eye alignment: the part's scale and shift are found together with the model's unit of length."""
    world_from_anchor = model.rotations[anchors].swapaxes(1, 2)
    turns = world_from_anchor @ anchor_from_moved[:, :, :3] @ model.rotations[moved]
    rotation = nearest_rotation(turns.sum(axis=0))
    offsets, centres = (world_from_anchor @ anchor_from_moved[:, :, 3:])[..., 0], model.centres[moved] @ rotation.T
    shifts = np.tile(np.eye(3), (len(anchors), 1))
    # A rig that hardly turns leaves the unit open. It then hardly matters, and stays near zero.
    steady = 0.1 * np.linalg.norm(offsets) * np.eye(1, 5, 1)
    system = np.vstack([np.column_stack([centres.ravel(), -offsets.ravel(), shifts]), steady])
    scale, _, *shift = np.linalg.lstsq(system, np.append(model.centres[anchors], 0), rcond=None)[0]
    if scale > 0 and np.median(angle_between(turns, rotation)) < MOST_ROTATION_ERROR:
        model.centres[part] = scale * model.centres[part] @ rotation.T + shift
        model.rotations[part] = model.rotations[part] @ rotation.T
        model.ranges[part] *= scale
        model.part[part] = model.part[anchors[0]]
