"""Pose priors, which COLMAP's import takes from EXIF. Each generation of its schema keeps them elsewhere."""

from typing import NamedTuple

import numpy as np

from .database import CAMERA_SENSOR, Database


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
_UNKNOWN_VECTOR = np.full(3, np.nan, "<f8").tobytes()


def read_priors(database: Database) -> Priors:
    """From a database that the installed pycolmap made."""
    image_id, gravity = ("corr_data_id", "gravity")
    if "image_id" in database.columns["pose_priors"]:
        image_id, gravity = "pose_priors.image_id", "NULL"
    rows = database.sql.execute(
        f"SELECT name, position, position_covariance, coordinate_system, {gravity} "
        f"FROM pose_priors JOIN images ON images.image_id = {image_id}"
    )
    return {name: Prior(*values) for name, *values in rows}


def write_prior(database: Database, image_id: int, camera_id: int, prior: Prior) -> None:
    columns = database.columns.get("pose_priors", set())
    values = {name: value for name, value in prior._asdict().items() if name in columns}
    if "corr_data_id" in columns:  # COLMAP 4
        sensor = dict(corr_data_id=image_id, corr_sensor_id=camera_id, corr_sensor_type=CAMERA_SENSOR)
        database.insert("pose_priors", **sensor, **values | {"gravity": prior.gravity or _UNKNOWN_VECTOR})
    elif prior.has_position and "image_id" in columns:  # 3.10 to 3.13
        database.insert("pose_priors", image_id=image_id, **values)
    elif prior.has_position and "prior_tx" in database.columns["images"]:
        position = np.frombuffer(prior.position or b"", "<f8").tolist()
        database.sql.execute(
            "UPDATE images SET prior_tx = ?, prior_ty = ?, prior_tz = ? WHERE image_id = ?", (*position, image_id)
        )
