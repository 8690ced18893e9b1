"""Find the cameras whose principal point the views determine, and free it in a last adjustment.

Where they do not, as on an orbit with a long lens, it trades against the rotations and ruins them.
"""

from collections import Counter, defaultdict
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
_FEWEST_POINTS = 6  # of an image in the trial: twice what fixes a pose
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
    if not (cameras := [camera_id for camera_id in cameras if trial.exists_camera(camera_id)]):
        return []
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
    """A model of the images nearest to the middle one, with some of the points; and the share that those are.

    Each image is a frame of its own, since COLMAP has no covariance for rigs.
    """
    images = [image for _, image in sorted(model.images.items())]
    centres = np.array([image.projection_center() for image in images])
    nearest = np.argsort(np.linalg.norm(centres - centres[len(images) // 2], axis=1))[:_MOST_IMAGES]
    chosen = {images[at].image_id: images[at] for at in sorted(nearest)}
    share = min(max(_FEWEST_OBSERVATIONS / max(sum(each.num_points3D for each in chosen.values()), 1), _SHARE), 1)
    ids, keypoints, points = np.array(sorted(model.point3D_ids())), defaultdict[int, list[Any]](list), []
    sample = [model.point3D(point) for point in ids[np.random.default_rng(0).random(len(ids)) < share].tolist()]
    for xyz, seen in _tracks_within(sample, chosen):
        track = pycolmap.Track()
        for image, index in seen:
            track.add_element(image, len(keypoints[image]))
            keypoints[image].append(chosen[image].point2D(index).xy)
        points.append((xyz, track))
    part = pycolmap.Reconstruction()
    for image_id, own in keypoints.items():
        _add_as_frame(part, chosen[image_id], np.array(own))
    for xyz, track in points:
        part.add_point3D(xyz, track)
    return part, share


def _tracks_within(points: Collection[Any], images: Collection[int]) -> list[tuple[Any, list[tuple[int, int]]]]:
    """Without the images that see too few of the points. One loose pose would leave no covariance at all."""
    tracks = [(point.xyz, [(each.image_id, each.point2D_idx) for each in point.track.elements]) for point in points]
    while True:
        tracks = [(xyz, [(image, index) for image, index in seen if image in images]) for xyz, seen in tracks]
        tracks = [(xyz, seen) for xyz, seen in tracks if len(seen) > 1]
        sizes = Counter(image for _, seen in tracks for image, _ in seen)
        images = {image for image, size in sizes.items() if size >= _FEWEST_POINTS}
        if len(images) == len(sizes):
            return tracks


def _add_as_frame(model: Any, image: Any, keypoints: np.ndarray) -> None:
    if not model.exists_camera(image.camera_id):
        rig = pycolmap.Rig(rig_id=image.camera_id)
        rig.add_ref_sensor(image.camera.sensor_id)
        model.add_camera(image.camera)
        model.add_rig(rig)
    frame = pycolmap.Frame(frame_id=image.image_id, rig_id=image.camera_id, rig_from_world=image.cam_from_world())
    frame.add_data_id(image.data_id)
    model.add_frame(frame)
    alone = pycolmap.Image(name=image.name, keypoints=keypoints, camera_id=image.camera_id, image_id=image.image_id)
    alone.frame_id = image.image_id
    model.add_image(alone)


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
