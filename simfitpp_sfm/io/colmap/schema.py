"""The tables of a new database: one layout that COLMAP 3.8 to 4 all open.

Each version adds the tables that it misses and passes over those that it does not know, but none converts a later
layout. So these are the tables of 3.13, which COLMAP 4 migrates, with the columns in which 3.9 and earlier keep priors.
COLMAP reads several tables by position, so the order of columns matters.
"""

from .pair_ids import PAIR_BASE

USER_VERSION = 3900  # as COLMAP 3.9 to 3.13 write it; it tells COLMAP 4 what to migrate


def _integers(*names: str) -> str:
    return ", ".join(f"{name} INTEGER NOT NULL" for name in names)


def _part_of(table: str, key: str) -> str:
    return f"FOREIGN KEY({key}) REFERENCES {table}({key}) ON DELETE CASCADE"


_KEY, _NEW_KEY = "INTEGER PRIMARY KEY NOT NULL", "INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL"
_MATRIX = f"{_integers('rows', 'cols')}, data BLOB"
_OLD_PRIOR = ", ".join(f"prior_{name} REAL" for name in ("qw", "qx", "qy", "qz", "tx", "ty", "tz"))
_MODELS = ", ".join(f"{name} BLOB" for name in ("F", "E", "H", "qvec", "tvec", "camera1", "camera2"))

TABLES = {
    "cameras": f"camera_id {_NEW_KEY}, {_integers('model', 'width', 'height')}, params BLOB, "
    f"{_integers('prior_focal_length')}",
    "rigs": f"rig_id {_NEW_KEY}, {_integers('ref_sensor_id', 'ref_sensor_type')}",
    "rig_sensors": f"{_integers('rig_id', 'sensor_id', 'sensor_type')}, sensor_from_rig BLOB, "
    f"{_part_of('rigs', 'rig_id')}",
    "frames": f"frame_id {_NEW_KEY}, {_integers('rig_id')}, {_part_of('rigs', 'rig_id')}",
    "frame_data": f"{_integers('frame_id', 'data_id', 'sensor_id', 'sensor_type')}, {_part_of('frames', 'frame_id')}",
    "images": f"image_id {_NEW_KEY}, name TEXT NOT NULL UNIQUE, {_integers('camera_id')}, {_OLD_PRIOR}, "
    f"CONSTRAINT image_id_check CHECK(image_id >= 0 AND image_id < {PAIR_BASE}), "
    "FOREIGN KEY(camera_id) REFERENCES cameras(camera_id)",
    "pose_priors": f"image_id {_KEY}, position BLOB, {_integers('coordinate_system')}, position_covariance BLOB, "
    f"{_part_of('images', 'image_id')}",
    "keypoints": f"image_id {_KEY}, {_MATRIX}, {_part_of('images', 'image_id')}",
    "descriptors": f"image_id {_KEY}, {_MATRIX}, {_part_of('images', 'image_id')}",
    "matches": f"pair_id {_KEY}, {_MATRIX}",
    "two_view_geometries": f"pair_id {_KEY}, {_MATRIX}, {_integers('config')}, {_MODELS}",
}
_UNIQUE_INDICES = {
    "index_name": "images(name)",
    "rig_ref_sensor_assignment": "rigs(ref_sensor_id, ref_sensor_type)",
    "rig_sensor_assignment": "rig_sensors(sensor_id, sensor_type)",
    "frame_sensor_assignment": "frame_data(data_id, sensor_type)",
}
CREATION = (
    *(f"CREATE TABLE {name} ({columns})" for name, columns in TABLES.items()),
    *(f"CREATE UNIQUE INDEX {name} ON {columns}" for name, columns in _UNIQUE_INDICES.items()),
    f"PRAGMA user_version = {USER_VERSION}",
)
