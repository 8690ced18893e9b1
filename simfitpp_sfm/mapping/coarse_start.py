"""Turn the poses of the coarse reconstruction into a COLMAP model without points."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pycolmap
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from ..results.coarse_poses import CoarsePose
from ..scene import Array

_SAMPLES = 50  # keypoints of an image, to fit its camera to
_MOST_IMAGES = 10  # of a camera. They differ only where the coarse reconstruction gave each its own focal length
_RADIAL_TERMS = 2  # every COLMAP model lists these first


def posed_model(cache: Any, poses: Mapping[str, CoarsePose], settings: Any) -> Any:
    """Frames and cameras are those of the database. `settings` says which intrinsics may change."""
    model = pycolmap.Reconstruction()
    model.load(cache)
    images = [image for _, image in sorted(model.images.items()) if image.name in poses]
    by_camera, by_frame = defaultdict(list), defaultdict[int, dict[int, CoarsePose]](dict)
    for image in images:
        by_camera[image.camera_id].append(image)
        by_frame[image.frame_id][image.camera_id] = poses[image.name]
    for camera_id, own in by_camera.items():
        if camera_id not in settings.constant_cameras:
            _fit_camera(model.camera(camera_id), own[:: len(own) // _MOST_IMAGES + 1], poses, settings)
    scale = _rig_scale(model, by_frame)
    _mount_cameras(model, by_frame, scale)
    for frame_id, seen in by_frame.items():
        frame = model.frame(frame_id)
        if all(pose is not None for pose in frame.rig.non_ref_sensors.values()):
            camera_id = frame.rig.ref_sensor_id.id if frame.rig.ref_sensor_id.id in seen else min(seen)
            frame.set_cam_from_world(camera_id, _rigid(seen[camera_id], scale))
            model.register_frame(frame_id)
    return model


def _rigid(pose: CoarsePose, scale: float) -> Any:
    return pycolmap.Rigid3d(pycolmap.Rotation3d(pose.rotation), -scale * pose.rotation @ pose.centre)


def _fit_camera(camera: Any, images: Sequence[Any], poses: Mapping[str, CoarsePose], settings: Any) -> None:
    """Change its focal length and radial distortion, so that it takes the images' coarse rays to their keypoints."""
    pixels = [_some_keypoints(image) for image in images]
    rays = np.concatenate([poses[image.name].rays(own) for image, own in zip(images, pixels, strict=True)])
    given, targets = camera.params.copy(), np.concatenate(pixels)
    focal = list(camera.focal_length_idxs()) if settings.ba_refine_focal_length else []
    radial = list(camera.extra_params_idxs())[:_RADIAL_TERMS] if settings.ba_refine_extra_params else []

    def misses(changes: Array) -> Array:
        """The changes count too, so that those which the keypoints leave open stay at zero."""
        params = given.copy()
        params[focal] *= np.exp(changes[0])
        params[radial] += changes[1:]
        camera.params = params
        return np.append(np.nan_to_num(camera.img_from_cam(rays) - targets), changes)

    misses(least_squares(misses, np.zeros(1 + len(radial)), method="lm").x)


def _some_keypoints(image: Any) -> Array:
    number = image.num_points2D()
    return np.array([image.point2D(index).xy for index in range(0, number, number // _SAMPLES + 1)]).reshape(-1, 2)


def _rig_scale(model: Any, by_frame: Mapping[int, Mapping[int, CoarsePose]]) -> float:
    """The factor that makes the coarse distances within frames those of the rigs' known mountings."""
    known, coarse = [], []
    for frame_id, seen in by_frame.items():
        rig = model.frame(frame_id).rig
        for sensor, mounting in rig.non_ref_sensors.items():
            if mounting is not None and sensor.id in seen and rig.ref_sensor_id.id in seen:
                known.append(np.linalg.norm(mounting.translation))
                coarse.append(np.linalg.norm(seen[sensor.id].centre - seen[rig.ref_sensor_id.id].centre))
    return float(np.mean(known) / np.mean(coarse)) if any(known) and any(coarse) else 1.0


def _mount_cameras(model: Any, by_frame: Mapping[int, Mapping[int, CoarsePose]], scale: float) -> None:
    """Give each camera whose place in its rig is unknown the one that it has on average."""
    found = defaultdict(list)
    for frame_id, seen in by_frame.items():
        rig = model.frame(frame_id).rig
        for sensor, mounting in rig.non_ref_sensors.items():
            if mounting is None and sensor.id in seen and rig.ref_sensor_id.id in seen:
                own, reference = (_rigid(seen[each.id], scale) for each in (sensor, rig.ref_sensor_id))
                found[rig.rig_id, sensor.id].append((own * reference.inverse()).matrix())
    for (rig_id, camera_id), matrices in found.items():
        stacked = np.array(matrices)
        rotation = Rotation.from_matrix(stacked[:, :, :3]).mean().as_matrix()
        mounting = pycolmap.Rigid3d(pycolmap.Rotation3d(rotation), np.median(stacked[:, :, 3], axis=0))
        model.rig(rig_id).set_sensor_from_rig(model.camera(camera_id).sensor_id, mounting)
