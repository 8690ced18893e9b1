"""Write two-view geometries in the form that COLMAP's mappers need."""

from collections.abc import Iterable

import numpy as np
import pycolmap

from ...execution.progress import Progress
from ...scene import Array, ImagePair
from ...two_view.verdict import Config, Geometry, Verdict, Verdicts
from .database import MATCH_BLOB, Database
from .database_scene import DatabaseScene
from .sqlite_child import Row

_COLUMNS = ("rows", "cols", "data", "config", "F", "E", "H", "qvec", "tvec", "camera1", "camera2")


def write_geometries(scene: DatabaseScene, verdicts: Verdicts, progress: Progress) -> None:
    columns = [name for name in _COLUMNS if name in scene.database.columns["two_view_geometries"]]

    def rows() -> Iterable[Row]:
        for pair in progress.over("Writing", verdicts):
            values = _values(scene, pair, verdicts[pair])
            yield scene.ids.id_of(pair), *(values.get(name) for name in columns)

    scene.database.upsert("two_view_geometries", "pair_id", columns, rows())


def _values(scene: DatabaseScene, pair: ImagePair, verdict: Verdict) -> dict[str, object]:
    values: dict[str, object] = {"rows": verdict.num_inliers, "cols": 2, "config": int(verdict.config)}
    if not verdict.geometries:
        return values
    geometry, flipped = verdict.geometries[0], scene.ids.is_flipped(pair)
    inliers = geometry.inliers(scene.matches(pair))
    values["data"] = np.asarray(inliers[:, ::-1] if flipped else inliers, "<u4").tobytes()
    arrays = _matrices(geometry, flipped=flipped)
    # A plane looks the same from two poses and COLMAP would guess, so the one that the view graph chose is stored.
    # Elsewhere a pose adds nothing, and would keep COLMAP's calibrator from correcting a wrong focal length.
    if verdict.config == Config.PLANAR_OR_PANORAMIC and verdict.calibrated:
        rotation, translation = geometry.pose[:, :3], geometry.pose[:, 3]
        rotation, translation = (rotation.T, -rotation.T @ translation) if flipped else (rotation, translation)
        arrays |= {"qvec": pycolmap.Rotation3d(rotation).quat[[3, 0, 1, 2]], "tvec": translation}
    return values | {name: np.asarray(array, "<f8").tobytes() for name, array in arrays.items()}


def _matrices(geometry: Geometry, *, flipped: bool) -> dict[str, Array]:
    matrices = {name: m.T if flipped else m for name, m in (("E", geometry.E), ("F", geometry.F)) if m is not None}
    if geometry.H is not None:
        matrices["H"] = np.linalg.inv(geometry.H) if flipped else geometry.H
    return matrices


def adopt_inliers_as_matches(database: Database) -> int:
    """Where inliers are a pair's only matches, copy them to `matches` so that none is lost. Returns how many."""
    lone = "rows > 0 AND pair_id NOT IN (SELECT pair_id FROM matches WHERE rows > 0)"
    number = database.count("two_view_geometries", lone)
    database.sql.execute(
        f"INSERT OR REPLACE INTO matches (pair_id, rows, cols, data) SELECT pair_id, {MATCH_BLOB} "
        f"FROM two_view_geometries WHERE {lone}"
    )
    return number


def accept_all_matches(database: Database) -> None:
    """hloc's `skip_geometric_verification`. Config 3 rather than its 0, which pycolmap 4.2.1 ignores."""
    database.sql.execute(
        "INSERT OR REPLACE INTO two_view_geometries (pair_id, rows, cols, data, config) "
        "SELECT pair_id, rows, cols, data, CASE WHEN rows > 0 THEN ? ELSE ? END FROM matches",
        (int(Config.UNCALIBRATED), int(Config.DEGENERATE)),
    )
