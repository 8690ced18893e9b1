"""Pose priors, which COLMAP's import takes from EXIF. Each generation of its schema keeps them elsewhere."""

from typing import NamedTuple

import numpy as np

from ...scene import Position
from .database import CAMERA_SENSOR, Database
from .sqlite_child import Row


class Prior(NamedTuple):
    """The columns as stored."""

    position: bytes | None
    position_covariance: bytes | None
    coordinate_system: int
    gravity: bytes | None

    @property
    def has_position(self) -> bool:
        return bool(self.position and np.isfinite(np.frombuffer(self.position, "<f8")).all())


Priors = dict[str, Prior]  # by image name
_UNKNOWN_VECTOR, _UNKNOWN_MATRIX = (np.full(size, np.nan, "<f8").tobytes() for size in (3, 9))
_WGS84 = 0


def read_priors(database: Database) -> Priors:
    """From the table that COLMAP has had since 3.11."""
    if "position_covariance" not in database.columns.get("pose_priors", ()):
        return {}
    image_id, gravity = ("corr_data_id", "gravity")
    if "image_id" in database.columns["pose_priors"]:
        image_id, gravity = "pose_priors.image_id", "NULL"
    rows = database.sql.execute(
        f"SELECT name, position, position_covariance, coordinate_system, {gravity} "
        f"FROM pose_priors JOIN images ON images.image_id = {image_id}"
    )
    return {name: Prior(*values) for name, *values in rows}


def read_old_prior(database: Database, image_id: int) -> Prior | None:
    """Up to 3.9 COLMAP keeps a position in the image's row, and its import puts GPS coordinates there."""
    (position,) = database.sql.execute(
        "SELECT prior_tx, prior_ty, prior_tz FROM images WHERE image_id = ?", (image_id,)
    )
    if not all(isinstance(value, float) for value in position):
        return None
    return Prior(np.array(position, "<f8").tobytes(), _UNKNOWN_MATRIX, _WGS84, None)


def read_positions(database: Database) -> dict[str, Position]:
    """By image name, from wherever this database keeps them. A missing height is NaN."""
    rows, columns = list[Row](), database.columns.get("pose_priors", set())
    if "prior_tx" in database.columns["images"]:
        numbers = " AND ".join(f"typeof(prior_t{axis}) = 'real'" for axis in "xy")
        old = database.sql.execute(
            f"SELECT CAST(name AS TEXT), prior_tx, prior_ty, prior_tz FROM images WHERE {numbers}"
        )
        values = np.array([(x, y, z if isinstance(z, float) else np.nan) for _, x, y, z in old], "<f8").reshape(-1, 3)
        system = _WGS84 if (np.abs(values[:, :2]) <= (90, 180)).all() else None  # that layout does not say
        rows += [(row[0], own.tobytes(), None, system) for row, own in zip(old, values, strict=True)]
    if {"position", "coordinate_system"} <= columns:
        image = (
            "pose_priors.image_id" if "image_id" in columns else f"corr_data_id AND corr_sensor_type = {CAMERA_SENSOR}"
        )
        stated = "CAST(position_covariance AS BLOB)" if "position_covariance" in columns else "NULL"
        rows += database.sql.execute(
            f"SELECT CAST(name AS TEXT), CAST(position AS BLOB), {stated}, coordinate_system "
            f"FROM pose_priors JOIN images ON images.image_id = {image}"
        )
    positions = {}
    for name, position, covariance, system in rows:
        if len(position or b"") == 24 and np.isfinite((coordinates := np.frombuffer(position, "<f8"))[:2]).all():
            variance = float(np.frombuffer(covariance, "<f8")[[0, 4]].mean()) if len(covariance or b"") == 72 else 0.0
            positions[name] = Position(
                tuple(coordinates.tolist()), system == _WGS84, variance if 0 < variance < np.inf else None
            )
    return positions


def write_prior(database: Database, image_id: int, camera_id: int, prior: Prior) -> None:
    """Into every place that the database has for it."""
    columns = database.columns.get("pose_priors", set())
    values = {name: value for name, value in prior._asdict().items() if name in columns}
    if "corr_data_id" in columns:  # COLMAP 4
        sensor = dict(corr_data_id=image_id, corr_sensor_id=camera_id, corr_sensor_type=CAMERA_SENSOR)
        database.insert("pose_priors", **sensor, **values | {"gravity": prior.gravity or _UNKNOWN_VECTOR})
    elif prior.has_position and "image_id" in columns:  # 3.10 to 3.13
        database.insert("pose_priors", image_id=image_id, **values)
    if prior.has_position and "prior_tx" in database.columns["images"]:
        position = np.frombuffer(prior.position or b"", "<f8").tolist()
        database.sql.execute(
            "UPDATE images SET prior_tx = ?, prior_ty = ?, prior_tz = ? WHERE image_id = ?", (*position, image_id)
        )
