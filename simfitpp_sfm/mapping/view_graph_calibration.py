"""Prepare a copy of a database for the global mapper, whose calibrator wants more of it than the mappers do."""

from pathlib import Path

import numpy as np
import pycolmap

from ..geometry.rays import is_spherical
from ..io.colmap.database import Database, open_database
from ..io.colmap.pair_ids import PairIds
from ..two_view.two_view_geometry import Config


def calibrate_copy(copy: Path, seed: int) -> None:
    """Find the focal lengths that are not trusted, and leave the inliers as they are."""
    with open_database(copy, write=True) as database:
        _supply_fundamentals(database, seed)
        trusted = all(image.camera.trusted for image in database.read_images().values() if image.is_sound)
    if not trusted:  # by default the calibrator verifies the raw matches again at 1 px, replacing our inliers
        pycolmap.calibrate_view_graph(str(copy), {"reestimate_relative_pose": False, "random_seed": seed})


def _supply_fundamentals(database: Database, seed: int) -> None:
    """Skipped verification and imports store inliers without an F, on which the calibrator throws."""
    images = {name: image for name, image in database.read_images().items() if image.is_sound}
    ids = PairIds({name: image.image_id for name, image in images.items()})
    bare = database.sql.execute(
        "SELECT pair_id FROM two_view_geometries WHERE config IN (?, ?) AND (F IS NULL OR F = zeroblob(length(F)))",
        (int(Config.CALIBRATED), int(Config.UNCALIBRATED)),
    )
    for (number,) in bare:
        pair = ids.pair_of(number)
        if pair and any(is_spherical(images[name].camera) for name in pair):
            continue
        inliers = database.read_matches("two_view_geometries", number, f"Pair {pair} in {database.path}")
        found = None
        if pair and inliers is not None:
            keypoints = (database.read_keypoints(images[name].image_id, name) for name in ids.stored_order(pair))
            points = (each[inliers[:, side]].astype(float) for side, each in enumerate(keypoints))
            found = pycolmap.estimate_fundamental_matrix(*points, {"max_error": 4.0, "random_seed": seed})
        if found is None:
            database.sql.execute("DELETE FROM two_view_geometries WHERE pair_id = ?", (number,))
        else:
            matrix = np.asarray(found["F"], "<f8").tobytes()
            database.sql.execute("UPDATE two_view_geometries SET F = ? WHERE pair_id = ?", (matrix, number))
