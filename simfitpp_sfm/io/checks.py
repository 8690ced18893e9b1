"""Limits and checks on cameras, keypoints and matches, whatever file they came from. They precede any native call."""

import math
from collections.abc import Sequence

import numpy as np
import pycolmap

from ..errors import InputError, count
from ..scene import Array, Camera

MOST_KEYPOINTS = 10_000_000  # per image
MOST_MATCHES = 5_000_000  # per pair
LONGEST_LINE = 16_384  # characters, in a pairs file
LARGEST_SIDE = 1_000_000  # pixels

CAMERA_MODELS = {int(model): name for name, model in pycolmap.CameraModelId.__members__.items() if int(model) >= 0}


def check_size(number: int, limit: int, what: str, where: str) -> None:
    if number > limit:
        raise InputError(f"{where} has {number:,} {what}, over the limit of {limit:,}; keep fewer, or check the file.")


def check_keypoint_shape(shape: tuple[int, ...], where: str) -> int:
    """The number of keypoints."""
    if len(shape) in (1, 2) and shape[0] == 0:
        return 0
    if len(shape) != 2 or shape[1] not in (2, 4, 6):
        remedy = "transpose them" if len(shape) == 2 and shape[0] == 2 else "store x and y in two columns"
        raise InputError(f"{where} has keypoints of shape {shape}, not (N, 2), (N, 4) or (N, 6); {remedy}.")
    check_size(shape[0], MOST_KEYPOINTS, "keypoints", where)
    return shape[0]


def check_camera(camera: Camera, where: str) -> Camera:
    if camera.model not in CAMERA_MODELS.values():
        raise InputError(
            f"{where} has camera model {camera.model}, which pycolmap {pycolmap.__version__} does not know; "
            f"upgrade it or use one of {', '.join(CAMERA_MODELS.values())}."
        )
    if not 0 < min(camera.width, camera.height) <= camera.side <= LARGEST_SIDE:
        raise InputError(f"{where} has the size {camera.width}x{camera.height}; give the image's size in pixels.")
    blank = pycolmap.Camera(model=camera.model)
    names = blank.params_info
    if len(camera.params) != len(names.split(",")) or not all(map(math.isfinite, camera.params)):
        raise InputError(f"{where} has parameters {list(camera.params)}; {camera.model} takes finite {names}.")
    if camera.trusted and any(camera.params[index] <= 0 for index in blank.focal_length_idxs()):
        raise InputError(f"{where} has parameters {list(camera.params)}; its focal length must be positive.")
    return camera


def check_indices(matches: Array, counts: Sequence[int], names: Sequence[str], where: str) -> None:
    """Every index in (M, 2) `matches` must name a keypoint."""
    for side in (0, 1) if len(matches) else ():
        column = matches[:, side]
        lowest, highest = int(column[column.argmin()]), int(column[column.argmax()])  # quicker than min and max
        if lowest < 0 or highest >= counts[side]:
            raise InputError(
                f"{where} uses keypoint index {lowest if lowest < 0 else highest} of {names[side]!r}, which has "
                f"{count(counts[side], 'keypoint')}; the matches were made from other features, so match again."
            )


def unwrap_int16(indices: Array, keypoints: int, name: str, where: str) -> Array:
    """Undo the wrap-around of signed `indices` that were stored as int16, where it can be undone."""
    if keypoints > 65_536:
        raise InputError(
            f"{where} stores indices as int16, which cannot tell apart the {keypoints:,} keypoints of {name!r}; "
            "match again and store them as int32, or keep at most 65,536 keypoints."
        )
    return np.where(indices < -1, indices.astype(np.int64) + 65_536, indices) if keypoints > 32_768 else indices
