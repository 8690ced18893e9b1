"""COLMAP's tables, read through plain SQL by column name: opening a file with pycolmap would migrate its schema."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...scene import Array, Camera
from ..checks import CAMERA_MODELS, MOST_KEYPOINTS, MOST_MATCHES, check_camera, check_keypoint_shape, check_size
from .native import scratch_database
from .sqlite import beside, copy_database, replacing, transaction
from .sqlite_child import Connection, Row

PAIR_BASE = 2_147_483_647
CAMERA_SENSOR = 0
_REQUIRED = {
    "cameras": ("camera_id", "model", "width", "height", "params", "prior_focal_length"),
    "images": ("image_id", "name", "camera_id"),
    "keypoints": ("image_id", "rows", "cols", "data"),
    "matches": ("pair_id", "rows", "cols", "data"),
    "two_view_geometries": ("pair_id", "rows", "cols", "data", "config", "F", "E", "H"),
}
# A blob over the limit is never fetched; the row then fails its size check.
MATCH_BLOB = f"rows, cols, CASE WHEN length(data) <= {8 * MOST_MATCHES} THEN data END"


def pair_id(first: int, second: int) -> int:
    return min(first, second) * PAIR_BASE + max(first, second)


@dataclass(frozen=True)
class StoredImage:
    image_id: int
    camera_id: int
    camera: Camera


class Database:
    def __init__(self, connection: Connection, path: Path) -> None:
        self.sql, self.path = connection, path
        tables = [name for (name,) in connection.execute("SELECT name FROM sqlite_master WHERE type = 'table'")]
        self.columns = {
            table: {name for (name,) in connection.execute("SELECT name FROM pragma_table_info(?)", (table,))}
            for table in (*_REQUIRED, "rigs", "rig_sensors", "frames", "frame_data", "pose_priors")
            if table in tables
        }
        absent = [f"table {table}" for table in _REQUIRED if table not in self.columns] or [
            f"column {table}.{name}" for table, names in _REQUIRED.items() for name in names
            if name not in self.columns[table]
        ]  # fmt: skip
        if absent:
            raise InputError(
                f"{path} lacks {', '.join(absent)}, so it is not a database of COLMAP 3.6 or later; "
                "check the path, or create the database with COLMAP."
            )

    def count(self, table: str, where: str = "1") -> int:
        if table not in self.columns:
            return 0
        return int(self.sql.execute(f"SELECT count(*) FROM {table} WHERE {where}")[0][0])

    def insert(self, table: str, **values: object) -> int:
        """Returns the new row's id."""
        marks = ", ".join("?" * len(values))
        self.sql.execute(f"INSERT INTO {table} ({', '.join(values)}) VALUES ({marks})", tuple(values.values()))
        return int(self.sql.execute("SELECT last_insert_rowid()")[0][0])

    def upsert(self, table: str, key: str, columns: Sequence[str], rows: Iterable[Row]) -> None:
        """Insert or update the named columns alone, and leave a row that already holds these values untouched."""
        self.sql.executemany(
            f"INSERT INTO {table} ({key}, {', '.join(columns)}) VALUES (?{', ?' * len(columns)}) "
            f"ON CONFLICT ({key}) DO UPDATE SET {', '.join(f'{name} = excluded.{name}' for name in columns)} "
            f"WHERE {' OR '.join(f'{name} IS NOT excluded.{name}' for name in columns)}",
            rows,
        )

    def read_images(self) -> dict[str, StoredImage]:
        rows = {row[0]: row[1:] for row in self.sql.execute(f"SELECT {', '.join(_REQUIRED['cameras'])} FROM cameras")}
        cameras, images = dict[int, Camera](), {}
        for image_id, name, camera_id in self.sql.execute("SELECT image_id, CAST(name AS TEXT), camera_id FROM images"):
            if camera_id not in cameras:
                cameras[camera_id] = _camera(
                    rows.get(camera_id), f"Camera {camera_id} of image {name!r} in {self.path}"
                )
            images[name] = StoredImage(image_id, camera_id, cameras[camera_id])
        return images

    def read_keypoints(self, image_id: int, name: str) -> Array:
        """(K, 2) float32; empty where the image has none."""
        where = f"Image {name!r} in {self.path}"
        blob = f"CASE WHEN length(data) <= {24 * MOST_KEYPOINTS} THEN data END"
        for rows, cols, data in self.sql.execute(
            f"SELECT rows, cols, {blob} FROM keypoints WHERE image_id = ?", (image_id,)
        ):
            if isinstance(rows, int) and check_keypoint_shape((rows, cols), where) == 0:
                break
            return np.ascontiguousarray(_matrix(rows, cols, data, "<f4", "keypoints", where)[:, :2])
        return np.zeros((0, 2), np.float32)

    def scan(self, table: str, columns: str) -> Iterator[Row]:
        """(pair_id, *columns) of every row, a few at a time."""
        last = -(2**63)
        query = f"SELECT pair_id, {columns} FROM {table} WHERE pair_id > ? ORDER BY pair_id LIMIT 32"
        while rows := self.sql.execute(query, (last,)):
            yield from rows
            last = rows[-1][0]

    def read_matches(self, table: str, pair: int, where: str) -> Array | None:
        """Raw matches or inliers as stored, with the smaller image id first; None where there is no row."""
        rows = self.sql.execute(f"SELECT {MATCH_BLOB} FROM {table} WHERE pair_id = ?", (pair,))
        return decode_matches(rows[0], where) if rows else None


@contextmanager
def open_database(path: Path, *, write: bool) -> Iterator[Database]:
    with transaction(path, write=write) as connection:
        yield Database(connection, path)


@dataclass(frozen=True)
class Target:
    """The database that a run writes: the one at `path`, or one that takes that name once it is whole."""

    path: Path
    copy_of: Path | None = None
    blank: bool = False  # start from the installed pycolmap's empty tables
    shown: Path | None = None  # the file that messages name, if it is another

    @classmethod
    def existing_or_new(cls, path: Path) -> "Target":
        empty = path.is_file() and not path.stat().st_size and not beside(path, "-wal").exists()
        return cls(path, blank=empty or not path.exists())

    @contextmanager
    def open(self) -> Iterator[Database]:
        """Locked from the start. All changes land at the end, or none do."""
        with ExitStack() as stack:
            start = stack.enter_context(scratch_database()) if self.blank else self.copy_of
            if start is None:
                connection = stack.enter_context(transaction(self.path, write=True))
            else:
                connection = stack.enter_context(replacing(self.path, lambda partial: copy_database(start, partial)))
            yield Database(connection, self.shown or self.path)


def decode_matches(row: Row, where: str) -> Array:
    rows, cols, data = row
    if rows == 0:
        return np.zeros((0, 2), np.uint32)
    if isinstance(rows, int):
        check_size(rows, MOST_MATCHES, "matches", where)
    if cols != 2:
        raise InputError(f"{where} has matches with {cols} columns instead of 2; import them again.")
    return _matrix(rows, cols, data, "<u4", "matches", where)


def _matrix(rows: Any, cols: Any, data: Any, dtype: str, what: str, where: str) -> Array:
    if not (isinstance(rows, int) and isinstance(data, bytes) and len(data) == 4 * rows * cols):
        size = len(data) if isinstance(data, bytes) else 0
        raise InputError(
            f"{where} claims {rows}x{cols} {what} but holds {size} bytes; import them again as {np.dtype(dtype).name}."
        )
    return np.frombuffer(data, dtype).reshape(rows, cols)


def _camera(row: Row | None, where: str) -> Camera:
    if row is None:
        raise InputError(f"{where} does not exist; import the images again.")
    model, width, height, blob, prior = row
    if not (isinstance(blob, bytes) and len(blob) % 8 == 0 and isinstance(width, int) and isinstance(height, int)):
        raise InputError(f"{where} has no readable size or float64 parameters; import the images again.")
    params = tuple(np.frombuffer(blob, "<f8").tolist())
    return check_camera(Camera(CAMERA_MODELS.get(model, f"number {model}"), width, height, params, bool(prior)), where)
