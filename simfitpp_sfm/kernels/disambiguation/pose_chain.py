"""Poses that are only chained along a tree of pairs."""

import math

from ..algebra import Array, apply, load, put, transpose
from ..arrays import counting
from ..compiling import long_kernel
from ..geometry.relative_pose import load_pose
from ..geometry.rotations import rotation_angle

STRIDE = 0.25  # the way is measured in steps this long, so that a shaking hand does not add to it


@long_kernel
def chain_poses(
    children: Array,
    parents: Array,
    poses: Array,
    forward: Array,
    moves: Array,
    rotations: Array,
    centres: Array,
    travelled: Array,
) -> None:
    """Each of the children comes after its parent, with the pose of their pair, which leads to it if `forward`.

    The last three have an entry for each image, and those of the roots are set.
    """
    milestones = counting(len(parents))  # for each image, the one before it from which its way is measured straight
    for k in range(len(children)):
        image, (rotation, direction) = children[k], load_pose(poses[k])
        if not forward[k]:
            rotation, direction = (
                transpose(rotation),
                apply(transpose(rotation), (-direction[0], -direction[1], -direction[2])),
            )
        parent, before = parents[image], transpose(load(rotations[parents[image]]))
        rotation = apply(before, rotation[0]), apply(before, rotation[1]), apply(before, rotation[2])
        put(rotations[image], rotation)
        step, milestone, apart = apply(transpose(rotation), direction), milestones[parent], 0.0
        for axis in range(3):
            centres[image, axis] = centres[parent, axis] - moves[k] * step[axis]
            apart += (centres[image, axis] - centres[milestone, axis]) ** 2
        stride = math.sqrt(apart) + rotation_angle(rotation, load(rotations[milestone]))
        travelled[image] = travelled[milestone] + stride
        milestones[image] = image if stride > STRIDE else milestone
