"""Apply COLMAP's rig configuration file to the images that a database lists, as its `rig_configurator` does.

That program wants one camera for each prefix beforehand. Here the images that are new to the database are given one.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pycolmap

from ...errors import InputError, examples
from ...scene import Camera
from ..checks import check_camera
from .database import CAMERA_SENSOR, Database, StoredImage
from .images import add_camera, add_frame
from .native import colmap_says, quiet
from .rigs import clear_rigs


def read_rig_config(path: Path) -> list[Any]:
    try:
        with quiet():
            configs = list(pycolmap.read_rig_config(str(path)))
    except (ValueError, RuntimeError, IndexError) as error:
        raise InputError(f"COLMAP cannot read the rig configuration {path}: {colmap_says(error)}") from error
    if not configs:
        raise InputError(f"The rig configuration {path} lists no rig.")
    return configs


def configure_rigs(database: Database, path: Path) -> None:
    """Any earlier rigs and frames are replaced. An image counts as new until it has keypoints."""
    if "frames" not in database.columns:
        raise InputError(f"{database.path} is from a COLMAP before 3.12 and cannot hold rigs; write to a new database.")
    configs, images, taken = read_rig_config(path), database.read_images(), set[str]()
    old = {image for (image,) in database.sql.execute("SELECT image_id FROM keypoints")}
    clear_rigs(database)
    for config in configs:
        frames, sensors = defaultdict(list), []
        for each in config.cameras:
            own = {name: image for name, image in sorted(images.items()) if name.startswith(each.image_prefix)}
            if not own or not taken.isdisjoint(own):
                fault = f"shares the image {min(taken & own.keys())!r} with another" if own else "fits no image"
                raise InputError(
                    f"The image_prefix {each.image_prefix!r} in {path} {fault}; the names are like {examples(images)}."
                )
            taken.update(own)
            sensors.append(camera_id := _one_camera(database, own, old, each, path))
            for name, image in own.items():
                frames[name.removeprefix(each.image_prefix)].append((image.image_id, camera_id))
        _add_rig(database, dict(zip(sensors, config.cameras, strict=True)), [frames[name] for name in sorted(frames)])
    for name in sorted(images.keys() - taken):
        add_frame(database, images[name].image_id, images[name].camera_id)
    for camera_id in {images[name].camera_id for name in taken}:
        if not database.count("images", f"camera_id = {camera_id}"):
            database.sql.execute("DELETE FROM cameras WHERE camera_id = ?", (camera_id,))


def _one_camera(
    database: Database, own: Mapping[str, StoredImage], old: Collection[int], config: Any, path: Path
) -> int:
    """Give all these images one camera that no other image has, and return its id."""
    where, stored = (
        f"the image_prefix {config.image_prefix!r} in {path}",
        [each for each in own.values() if each.image_id in old],
    )
    first = (stored or list(own.values()))[0]
    camera = first.camera
    if any(each.camera.size != camera.size for each in own.values()):
        raise InputError(f"The images of {where} differ in size, so they cannot be from one camera.")
    if config.camera is not None:
        given = Camera(config.camera.model.name, *camera.size, tuple(config.camera.params.tolist()), trusted=True)
        camera = check_camera(given, f"The camera of {where}")
    if not stored:
        camera_id = add_camera(database, camera)
        if config.camera is not None:
            database.new_cameras.discard(camera_id)  # it is the user's word
    elif camera != first.camera or any(each.camera_id != first.camera_id for each in stored):
        raise InputError(
            f"{database.path} already has other cameras for {where}, which are kept; write to a new database."
        )
    else:
        camera_id = first.camera_id
    database.sql.executemany(
        "UPDATE images SET camera_id = ? WHERE image_id = ?", [(camera_id, each.image_id) for each in own.values()]
    )
    if database.count("images", f"camera_id = {camera_id}") > len(own):
        raise InputError(f"In {database.path} other images share the camera of {where}; write to a new database.")
    if "corr_sensor_id" in database.columns.get("pose_priors", ()):
        rows = [(camera_id, each.image_id) for each in own.values()]
        database.sql.executemany("UPDATE pose_priors SET corr_sensor_id = ? WHERE corr_data_id = ?", rows)
    return camera_id


def _add_rig(database: Database, sensors: Mapping[int, Any], frames: list[list[tuple[int, int]]]) -> None:
    """Each frame lists the ids of its images with those of their cameras."""
    reference = next(camera_id for camera_id, config in sensors.items() if config.ref_sensor)
    rig_id = database.insert("rigs", ref_sensor_id=reference, ref_sensor_type=CAMERA_SENSOR)
    for camera_id, config in sensors.items():
        if camera_id != reference:
            pose = config.cam_from_rig
            blob = pose and np.array([*np.roll(pose.rotation.quat, 1), *pose.translation], "<f8").tobytes()
            sensor = {"sensor_id": camera_id, "sensor_type": CAMERA_SENSOR}
            database.insert("rig_sensors", rig_id=rig_id, **sensor, sensor_from_rig=blob)
    for frame in frames:
        frame_id = database.insert("frames", rig_id=rig_id)
        for image_id, camera_id in frame:
            database.insert(
                "frame_data", frame_id=frame_id, data_id=image_id, sensor_id=camera_id, sensor_type=CAMERA_SENSOR
            )
