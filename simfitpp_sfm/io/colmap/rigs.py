"""Rigs and frames, which COLMAP has had since 3.12."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import pycolmap

from ...errors import InputError
from ...scene import Mount
from .database import CAMERA_SENSOR, Database, StoredImage

RIG_TABLES = "frame_data", "frames", "rig_sensors", "rigs"
_IDENTITY = tuple(np.eye(3, 4).ravel().tolist())


def read_mounts(database: Database, images: Mapping[str, StoredImage]) -> dict[str, Mount]:
    """For the images of those rigs that have several cameras."""
    if not all(map(database.count, RIG_TABLES)):
        return {}
    mountings = defaultdict[int, dict[int, tuple[float, ...] | None]](dict)
    query = "SELECT rig_id, sensor_id, CAST(sensor_from_rig AS BLOB) FROM rig_sensors WHERE sensor_type = ?"
    for rig, camera, blob in database.sql.execute(query, (CAMERA_SENSOR,)):
        mountings[rig][camera] = _pose(blob, f"Camera {camera} of rig {rig} in {database.path}") if blob else None
    query = "SELECT rig_id, frame_id, data_id FROM frames JOIN frame_data USING (frame_id) WHERE sensor_type = ?"
    frames = {image: (rig, frame) for rig, frame, image in database.sql.execute(query, (CAMERA_SENSOR,))}
    mounts, firsts = {}, dict[int, str]()
    for name, image in sorted(images.items()):
        rig, frame = frames.get(image.image_id, (None, 0))
        if rig in mountings:
            pose = mountings[rig].get(image.camera_id, _IDENTITY) if all(mountings[rig].values()) else None
            mounts[name] = Mount(rig, firsts.setdefault(frame, name), pose)
    return mounts


def _pose(blob: bytes, where: str) -> tuple[float, ...]:
    values = np.frombuffer(blob, "<f8") if len(blob) == 56 else np.zeros(7)
    if not (np.isfinite(values).all() and values[:4].any()):
        raise InputError(f"{where} has a sensor_from_rig that is no pose; configure the rig again.")
    rotation = pycolmap.Rotation3d(np.roll(values[:4], -1) / np.linalg.norm(values[:4])).matrix()
    return tuple(np.column_stack([rotation, values[4:]]).ravel().tolist())


def has_unknown_mounting(database: Database) -> bool:
    return (
        database.count("rig_sensors", f"sensor_type = {CAMERA_SENSOR} AND coalesce(length(sensor_from_rig), 0) = 0") > 0
    )


def clear_rigs(database: Database) -> None:
    """COLMAP then takes each camera for a rig of its own."""
    for table in database.columns.keys() & RIG_TABLES:
        database.sql.execute(f"DELETE FROM {table}")
