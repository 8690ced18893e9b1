"""Find the cameras whose principal point the views determine, and free it in a last adjustment.

Where they do not, as on an orbit with a long lens, it trades against the rotations and ruins them.
"""

import copy
from collections import Counter
from collections.abc import Collection
from typing import Any

import numpy as np
import pycolmap
from scipy.special import chdtri

from ..results.findings import PrincipalPoint
from .refinement import Effort, adjustment_options

USUAL_SHIFT = 0.005  # of the longer image side: so far real principal points lie off the centre
# Real errors are not independent, so halves of a scene disagree by up to so many standard deviations.
UNDERSTATED = 5.0
FEWEST_IMAGES = 3  # of a camera: two views do not fix a focal length and a principal point
_OFF_CENTRE = float(chdtri(2, 0.003))  # three sigmas, in two dimensions
# The trial's bounds. Its covariance is dense in the images, and it is to cost little beside mapping.
_MOST_IMAGES, _FEWEST_OBSERVATIONS, _SHARE = 150, 3000, 0.1
_TRIAL, _LAST = Effort(1, 0, 20, 0.1), Effort(1, 0, 50, 0.05)


def examine_principal_points(model: Any, settings: Any, sigma_px: float) -> list[PrincipalPoint]:
    """By a trial on a part of the model, which stays as it is."""
    images = Counter(image.camera_id for image in model.images.values())
    cameras = [
        camera_id
        for camera_id, number in sorted(images.items())
        if number >= FEWEST_IMAGES
        and camera_id not in settings.constant_cameras
        and len(model.camera(camera_id).principal_point_idxs())
    ]
    if not cameras or settings.ba_refine_principal_point:  # then the user has freed them all along
        return []
    trial, share = _part_of(model)
    cameras = [camera_id for camera_id in cameras if trial.exists_camera(camera_id)]
    adjuster = _adjust(trial, cameras, settings, sigma_px, _TRIAL)
    options = pycolmap.BACovarianceOptions({"params": pycolmap.BACovarianceOptionsParams.ALL})
    covariances, found = pycolmap.estimate_ba_covariance(options, trial, adjuster), []
    for camera_id in cameras:
        camera, determined, off_centre = trial.camera(camera_id), False, False
        place = list(camera.principal_point_idxs())
        shift = camera.params[place] - model.camera(camera_id).params[place]
        if covariances and (covariance := covariances.get_other_params_cov(camera.params)) is not None:
            first = place[0] if settings.ba_refine_focal_length else 0  # it has no rows for constant parameters
            covariance = covariance[first : first + 2, first : first + 2] * sigma_px**2
            error_px = UNDERSTATED * np.sqrt(share * covariance.diagonal().max())
            at_stake_px = max(USUAL_SHIFT * max(camera.width, camera.height), np.hypot(*shift) / 2)
            determined = bool(error_px <= at_stake_px)
            off_centre = determined and bool(shift @ np.linalg.pinv(covariance) @ shift > _OFF_CENTRE)
        outcome = "off_centre" if off_centre else "fits" if determined else "undetermined"
        found.append(PrincipalPoint(camera_id, outcome, float(np.hypot(*shift)) if determined else None))
    return found


def refine_principal_points(model: Any, settings: Any, sigma_px: float) -> list[PrincipalPoint]:
    found = examine_principal_points(model, settings, sigma_px)
    before = {each.camera_id: _centre(model, each.camera_id) for each in found if each.outcome != "undetermined"}
    if before:
        _adjust(model, before, settings, sigma_px, _LAST)
        model.update_point_3d_errors()
    shifts = {camera: float(np.linalg.norm(_centre(model, camera) - centre)) for camera, centre in before.items()}
    return [
        PrincipalPoint(each.camera_id, "refined", shifts[each.camera_id]) if each.camera_id in shifts else each
        for each in found
    ]


def _centre(model: Any, camera_id: int) -> np.ndarray:
    camera = model.camera(camera_id)
    return np.array([camera.principal_point_x, camera.principal_point_y])


def _part_of(model: Any) -> tuple[Any, float]:
    """A copy with the frames nearest to the middle one, and some of their points; and the share that those are."""
    part, frames = copy.deepcopy(model), sorted(model.reg_frame_ids())
    centres = np.array([model.frame(frame).rig_from_world.inverse().translation for frame in frames])
    for far in np.argsort(np.linalg.norm(centres - centres[len(frames) // 2], axis=1))[_MOST_IMAGES:]:
        part.deregister_frame(frames[far])
    part.tear_down()
    share = min(max(_FEWEST_OBSERVATIONS / max(part.compute_num_observations(), 1), _SHARE), 1)
    points = np.array(sorted(part.point3D_ids()))
    for point in points[np.random.default_rng(0).random(len(points)) > share].tolist():
        part.delete_point3D(point)
    return part, share


def _adjust(model: Any, cameras: Collection[int], settings: Any, sigma_px: float, effort: Effort) -> Any:
    """COLMAP frees the principal point for all cameras or none, so the others are held as they are."""
    options, config = adjustment_options(model, settings, sigma_px, effort), pycolmap.BundleAdjustmentConfig()
    options.refine_principal_point = True
    for image in sorted(model.reg_image_ids()):
        config.add_image(image)
    for camera in set(model.cameras).difference(cameras):
        config.set_constant_cam_intrinsics(camera)
    for rig in set(settings.constant_rigs).intersection(model.rigs):
        for sensor in model.rig(rig).non_ref_sensors:
            config.set_constant_sensor_from_rig_pose(sensor)
    config.fix_gauge(pycolmap.BundleAdjustmentGauge.TWO_CAMS_FROM_WORLD)
    create = getattr(pycolmap, "create_default_ceres_bundle_adjuster", pycolmap.create_default_bundle_adjuster)
    adjuster = create(options, config, model)
    adjuster.solve()
    return adjuster
