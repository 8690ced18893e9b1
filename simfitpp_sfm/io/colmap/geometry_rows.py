"""Write two-view geometries in the form that COLMAP's mappers need."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
import pycolmap

from ...execution.progress import Progress
from ...geometry.poses import essential_of
from ...scene import Array, ImagePair, spans
from ...two_view.records import Config
from ...two_view.table import GeometryTable
from .database import MATCH_BLOB, Database
from .database_scene import DatabaseScene
from .sqlite_child import Row

_COLUMNS = ("rows", "cols", "data", "config", "F", "E", "H", "qvec", "tvec", "camera1", "camera2")
Column = Sequence[object]


def write_geometries(scene: DatabaseScene, geometries: GeometryTable, progress: Progress) -> None:
    names = [name for name in _COLUMNS if name in scene.database.columns["two_view_geometries"]]

    def rows() -> Iterator[Row]:
        with progress.bar("Writing", len(geometries)) as bar:
            for span in spans(geometries.records.num_matches):
                pairs = geometries.pairs[span]
                columns, absent = _columns(scene, geometries, pairs), [None] * len(pairs)
                yield from zip(scene.ids.ids_of(pairs), *(columns.get(name, absent) for name in names), strict=True)
                bar.update(len(pairs))

    scene.database.upsert("two_view_geometries", "pair_id", names, rows())


def _columns(scene: DatabaseScene, geometries: GeometryTable, pairs: Sequence[ImagePair]) -> dict[str, Column]:
    rows, flipped = geometries.rows(pairs), scene.ids.are_flipped(pairs)
    records = geometries.records[rows]
    accepted = records.num_poses > 0
    config = records.config
    poses = records.poses[:, 0]
    matrices = records.matrices[:, 0]
    planar, essentials = config == Config.PLANAR_OR_PANORAMIC, essential_of(poses)
    matrices[flipped & planar] = np.linalg.inv(matrices[flipped & planar])
    for each, turned in ((matrices, flipped & ~planar), (essentials, flipped)):
        each[turned] = each[turned].swapaxes(1, 2)
    inliers = geometries.inliers(scene, rows[accepted], flipped[accepted])
    # A plane looks the same from two poses and COLMAP would guess, so the one that the view graph chose is stored.
    # Elsewhere a pose adds nothing, and would keep COLMAP's calibrator from correcting a wrong focal length.
    # Rig verification stores E and the pose and no F, and where the rig gives no scale it calls the pair calibrated.
    by_rig, has_e = config == Config.CALIBRATED_RIG, np.isin(config, (Config.CALIBRATED, Config.CALIBRATED_RIG))
    posed, has_f = planar & records.calibrated | by_rig, accepted & ~planar & ~by_rig & np.isfinite(matrices[:, 0, 0])
    config[by_rig & (records.baseline == 0)] = Config.CALIBRATED
    poses[:, :, 3] *= np.where(records.baseline > 0, records.baseline, 1)[:, None]
    quaternions, translations = _stored_poses(poses[posed], flipped[posed])
    return {
        "rows": (records.num_inliers[:, 0] * accepted).tolist(),
        "cols": [2] * len(pairs),
        "data": _blobs(inliers.matches.astype("<u4", copy=False), accepted, 8 * inliers.starts),
        "config": config.tolist(),
        "F": _blobs(matrices[has_f], has_f),
        "E": _blobs(essentials[has_e], has_e),
        "H": _blobs(matrices[planar], planar),
        "qvec": _blobs(quaternions, posed),
        "tvec": _blobs(translations, posed),
    }


def _stored_poses(poses: Array, flipped: Array) -> tuple[Array, Array]:
    rotations, translations = poses[:, :, :3], poses[:, :, 3]
    rotations[flipped] = rotations[flipped].swapaxes(1, 2)
    translations[flipped] = -np.einsum("pij,pj->pi", rotations[flipped], translations[flipped])
    quaternions = np.array([pycolmap.Rotation3d(each).quat for each in rotations]).reshape(-1, 4)
    return np.roll(quaternions, 1, axis=1), translations


def _blobs(values: Array, present: Array, starts: Array | None = None) -> Column:
    """The values' bytes for the rows that are `present`, split at `starts` or else evenly, as float64."""
    if starts is None:
        values, starts = values.astype("<f8"), np.arange(len(values) + 1) * 8 * values[:1].size
    data, column = values.tobytes(), np.full(len(present), None)
    parts = [data[start:stop] for start, stop in pairwise(starts.tolist())]
    column[present] = np.fromiter(parts, object, len(parts))
    return list(column.tolist())


def adopt_inliers_as_matches(database: Database, only: Sequence[int] | None = None) -> int:
    """Where inliers are a pair's only matches, copy them to `matches` so that none is lost. Returns how many."""
    lone = "rows > 0 AND pair_id NOT IN (SELECT pair_id FROM matches WHERE rows > 0)"
    lone += "" if only is None else f" AND pair_id IN ({', '.join(map(str, only))})"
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
