"""Group the images that may share their intrinsics, and tell which cameras are calibrated already."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from ..geometry.rays import intrinsics_of, is_spherical
from ..scene import Camera, Image
from .camera_models import has_distortion


class ImageGroup(NamedTuple):
    """Images whose cameras hold the same values."""

    camera: Camera
    images: tuple[str, ...]
    cameras: int  # if they have more than one, only the matches can tell whether they share their intrinsics


def camera_groups(images: Mapping[str, Image]) -> list[ImageGroup]:
    """Return the groups, the largest first.

    A camera with several images is a group. Images that have their own camera are pooled by its values.
    """
    by_camera = defaultdict(list)
    for name, image in images.items():
        by_camera[image.camera, name if image.camera_key is None else image.camera_key].append(name)
    groups, pooled = [], defaultdict[Camera, list[str]](list)
    for (camera, _), names in by_camera.items():
        if len(names) > 1:
            groups.append(ImageGroup(camera, tuple(names), cameras=1))
        else:
            pooled[camera] += names
    groups += [ImageGroup(camera, tuple(names), cameras=len(names)) for camera, names in pooled.items()]
    return sorted(groups, key=lambda group: (-len(group.images), group.images))


def by_folder(group: ImageGroup) -> list[ImageGroup]:
    """Split a pooled group by folder, as a rig's cameras usually lie on disk. The list is empty for one folder."""
    folders = defaultdict(list)
    for name in group.images if group.cameras > 1 else ():
        folders[name.rpartition("/")[0]].append(name)
    parts = [ImageGroup(group.camera, tuple(names), cameras=len(names)) for names in folders.values()]
    return parts if len(parts) > 1 else []


def is_calibration(camera: Camera) -> bool:
    """Whether a camera holds more than a focal length, which is all that EXIF gives."""
    if is_spherical(camera):
        return True
    fx, fy, cx, cy = intrinsics_of(camera, undistort=False).pinhole
    centred = math.hypot(cx - camera.width / 2, cy - camera.height / 2) < 1  # programs differ by half a pixel
    return camera.trusted and (has_distortion(camera) or fx != fy or not centred)
