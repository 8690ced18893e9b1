"""Put keypoints and raw matches from HDF5 files into a COLMAP database."""

import numpy as np

from ...errors import InputError
from ...execution.progress import Progress
from ...geometry.rays import lacks_focal
from ...options import Replace
from ...scene import Array, pair_cameras, sort_matches
from ..hdf5.file_scene import FileScene
from ..notes import InputNotes
from .database import Database, StoredImage
from .pair_ids import pair_id
from .stored import is_rebuildable


def _blob(array: Array, dtype: str) -> tuple[int, int, bytes]:
    return len(array), 2, np.asarray(array, dtype).tobytes()


def write_keypoints(database: Database, scene: FileScene, stored: dict[str, StoredImage], notes: InputNotes) -> None:
    """Keypoints that are there already stay: descriptors and other matches refer to them."""
    rounded, paired = 0, {name for pair in scene.pairs for name in pair}
    for name in scene.images:
        image_id, points = stored[name].image_id, scene.keypoints(name)
        if name not in paired and database.count("keypoints", f"image_id = {image_id} AND rows > 0"):
            continue
        before = database.read_keypoints(image_id, name)
        if not len(before):
            database.upsert("keypoints", "image_id", ("rows", "cols", "data"), [(image_id, *_blob(points, "<f4"))])
        elif before.shape != points.shape or not np.allclose(before, points, 1 / 2048, 0.51, equal_nan=True):
            raise InputError(
                f"{database.path} already holds other keypoints for {name!r} ({len(before):,}, against "
                f"{len(points):,} in the features), and replacing them would spoil its matches; use a new database."
            )
        else:  # the same keypoints but for the half-pixel shift, which hloc adds in float16
            rounded += not np.array_equal(before, points, equal_nan=True)
    if rounded:
        notes.warnings.append(
            f"{database.path} keeps its own copy of the keypoints of {rounded} image(s), which differs from the "
            "features by a rounding or half a pixel. To be more exact, verify into a new database."
        )


def write_matches(
    database: Database,
    scene: FileScene,
    stored: dict[str, StoredImage],
    replace: Replace,
    progress: Progress,
    notes: InputNotes,
) -> None:
    """Geometries that were built from other raw matches go with them."""
    fresh, keep_existing = database.count("matches") == 0, replace is Replace.NONE
    for pair in progress.over("Importing", scene.pairs):
        first, second = (stored[name].image_id for name in pair)
        key, matches = pair_id(first, second), scene.raw_matches(pair)
        matches = sort_matches(matches[:, ::-1]) if first > second else matches
        before = None if fresh else _readable(database, "matches", key)
        if before is not None and len(before):
            inliers = _readable(database, "two_view_geometries", key)
            if np.array_equal(sort_matches(before), matches) or (keep_existing and inliers is not None):
                continue
            outdated = inliers is not None and is_rebuildable(inliers, before) and not is_rebuildable(inliers, matches)
            if outdated and not any(map(lacks_focal, pair_cameras(scene, pair))):  # else nothing could replace it
                notes.outdated_geometries += database.count("two_view_geometries", f"pair_id = {key} AND config != 9")
                database.sql.execute("DELETE FROM two_view_geometries WHERE pair_id = ? AND config != 9", (key,))
        database.upsert("matches", "pair_id", ("rows", "cols", "data"), [(key, *_blob(matches, "<u4"))])


def _readable(database: Database, table: str, key: int) -> Array | None:
    """A damaged row counts as none: it is about to be overwritten."""
    try:
        return database.read_matches(table, key, "")
    except InputError:
        return None
