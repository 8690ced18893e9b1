"""COLMAP's tables, read through plain SQL by column name: opening a file with pycolmap would migrate its schema."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...scene import Array, Camera
from ..checks import CAMERA_MODELS, MOST_KEYPOINTS, MOST_MATCHES, check_camera, check_keypoint_shape, check_size
from .schema import TABLES
from .sqlite import transaction
from .sqlite_child import Connection, Row

CAMERA_SENSOR = 0
_CHUNK_BYTES = 8 << 20
_MOST_VARIABLES = 999  # in a statement, in older SQLite
_IMAGE_TABLES = {
    "cameras": ("camera_id", "model", "width", "height", "params", "prior_focal_length"),
    "images": ("image_id", "name", "camera_id"),
}
# COLMAP creates these where they are absent, so here too they count as empty until something is written.
_DATA_COLUMNS = {
    "keypoints": ("image_id", "rows", "cols", "data"),
    "matches": ("pair_id", "rows", "cols", "data"),
    "two_view_geometries": ("pair_id", "rows", "cols", "data", "config"),
}
_OTHER_TABLES = "rigs", "rig_sensors", "frames", "frame_data", "pose_priors", "inlier_matches", "sqlite_sequence"
_LAST_OLD_MODEL = 10  # THIN_PRISM_FISHEYE
_NUMPY_HINT = " (a NumPy integer is stored as a blob, which COLMAP reads as 0; convert it with int())"


def _integers(*columns: str) -> str:
    """SQL that reads a value of any type as COLMAP does: a REAL is truncated, and a blob is read as text."""
    return ", ".join(f"coalesce(CAST({column} AS INTEGER), 0)" for column in columns)


def _blob(most_bytes: int) -> str:
    """SQL for rows, cols and data. A blob over the limit is never fetched; the row then fails its size check."""
    return f"{_integers('rows', 'cols')}, CASE WHEN length(data) <= {most_bytes} THEN CAST(data AS BLOB) END"


MATCH_BLOB = _blob(8 * MOST_MATCHES)


@dataclass(frozen=True)
class StoredImage:
    image_id: int
    camera_id: int
    camera_or_fault: Camera | InputError  # a fault counts only once the camera is needed

    @property
    def is_sound(self) -> bool:
        return isinstance(self.camera_or_fault, Camera)

    @property
    def camera(self) -> Camera:
        if isinstance(self.camera_or_fault, InputError):
            raise self.camera_or_fault
        return self.camera_or_fault


class Database:
    def __init__(self, connection: Connection, path: Path) -> None:
        self.sql, self.path = connection, path
        self.new_cameras = set[Hashable]()  # the ids of those that this run has added, or else may change
        self.columns = self._read_columns()
        absent = [f"table {table}" for table in _IMAGE_TABLES if table not in self.columns]
        for table, names in (_IMAGE_TABLES | _DATA_COLUMNS).items():
            absent += [f"column {table}.{name}" for name in names if name not in self.columns.get(table, names)]
        if absent:
            raise InputError(
                f"{path} lacks {', '.join(absent)}, so it is not a COLMAP database; "
                "check the path, or create the database with COLMAP."
            )

    def _read_columns(self) -> dict[str, set[str]]:
        tables = {name for (name,) in self.sql.execute("SELECT name FROM sqlite_master WHERE type = 'table'")}
        return {
            table: {name for (name,) in self.sql.execute("SELECT name FROM pragma_table_info(?)", (table,))}
            for table in (*_IMAGE_TABLES, *_DATA_COLUMNS, *_OTHER_TABLES)
            if table in tables
        }

    @property
    def fits_old_colmap(self) -> bool:
        """Whether every COLMAP 3 from 3.8 on can use it: each needs priors in its own place, and cameras it knows."""
        migrated = "image_id" not in self.columns.get("pose_priors", {"image_id"})
        newer_cameras = self.count("cameras", f"CAST(model AS INTEGER) > {_LAST_OLD_MODEL}")
        return "prior_qw" in self.columns["images"] and not migrated and not newer_cameras

    def complete_schema(self) -> None:
        """Add the tables and columns that a run must write, as COLMAP would on opening the file."""
        if "inlier_matches" in self.columns and "two_view_geometries" not in self.columns:
            # Its older name. COLMAP renames it too, and refuses a file that has both.
            self.sql.execute("ALTER TABLE inlier_matches RENAME TO two_view_geometries")
            self.columns = self._read_columns()
        for table in sorted(_DATA_COLUMNS.keys() - self.columns.keys()):
            self.sql.execute(f"CREATE TABLE {table} ({TABLES[table]})")
        for matrix in "FEH":
            if matrix not in self.columns.get("two_view_geometries", matrix):
                self.sql.execute(f"ALTER TABLE two_view_geometries ADD COLUMN {matrix} BLOB")
        self.columns = self._read_columns()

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
        insert = f"INSERT INTO {table} ({key}, {', '.join(columns)}) VALUES (?{', ?' * len(columns)})"
        if self.sql.execute("SELECT name FROM pragma_table_info(?) WHERE pk", (table,)) != [(key,)]:
            for row in rows:  # a script's table without a primary key, which ON CONFLICT needs
                self.sql.execute(f"DELETE FROM {table} WHERE {key} = ?", row[:1])
                self.sql.execute(insert, row)
            return
        self.sql.executemany(
            f"{insert} ON CONFLICT ({key}) DO UPDATE SET {', '.join(f'{name} = excluded.{name}' for name in columns)} "
            f"WHERE {' OR '.join(f'{name} IS NOT excluded.{name}' for name in columns)}",
            rows,
        )

    def read_images(self) -> dict[str, StoredImage]:
        numbers = _integers("camera_id", "model", "width", "height", "prior_focal_length")
        rows = {row[0]: row[1:] for row in self.sql.execute(f"SELECT {numbers}, CAST(params AS BLOB) FROM cameras")}
        cameras, images = dict[int, Camera | InputError](), dict[str, StoredImage]()
        query = f"SELECT {_integers('image_id', 'camera_id')}, CAST(name AS TEXT) FROM images"
        for image_id, camera_id, name in self.sql.execute(query):
            if name in images:
                raise InputError(f"{self.path} lists the image {name!r} twice; give each image a name of its own.")
            if camera_id not in cameras:
                where = f"Camera {camera_id} of image {name!r} in {self.path}"
                try:
                    cameras[camera_id] = _camera(rows.get(camera_id), where)
                except InputError as fault:
                    cameras[camera_id] = fault
            images[name] = StoredImage(image_id, camera_id, cameras[camera_id])
        return images

    def read_keypoints(self, image_id: int, name: str) -> Array:
        """(K, 2) float32; empty where the image has none."""
        where = f"Image {name!r} in {self.path}"
        query = f"SELECT {_blob(24 * MOST_KEYPOINTS)} FROM keypoints WHERE image_id = ?"
        for rows, cols, data in self.sql.execute(query, (image_id,)) if "keypoints" in self.columns else ():
            if check_keypoint_shape((rows, cols), where) or data:
                return np.array(_matrix(rows, cols, data, "<f4", "keypoints", where)[:, :2], np.float32, order="C")
        return np.zeros((0, 2), np.float32)

    def scan(self, table: str, columns: str) -> Iterator[list[Row]]:
        """(pair_id, *columns) of every row, some megabytes at a time. The last column is the large one."""
        last, number = -(2**63), 32
        query = f"SELECT pair_id, {columns} FROM {table} WHERE pair_id > ? ORDER BY pair_id LIMIT ?"
        while table in self.columns and (rows := self.sql.execute(query, (last, number))):
            yield rows
            largest = max(len(row[-1] or b"") for row in rows)
            last, number = rows[-1][0], min(_CHUNK_BYTES // (largest + 1) + 1, 512)

    def read_blobs(self, table: str, pairs: Sequence[int]) -> list[bytes]:
        """The data of rows that are known to be whole."""
        found: dict[int, bytes] = {}
        for start in range(0, len(pairs), _MOST_VARIABLES):
            some = pairs[start : start + _MOST_VARIABLES]
            marks = ",".join("?" * len(some))
            query = f"SELECT pair_id, coalesce(CAST(data AS BLOB), x'') FROM {table} WHERE pair_id IN ({marks})"
            found.update(self.sql.execute(query, some))
        return list(map(found.__getitem__, pairs))

    def read_matches(self, table: str, pair: int, where: str) -> Array | None:
        """Raw matches or inliers as stored, with the smaller image id first; None where there is no row."""
        query = f"SELECT {MATCH_BLOB} FROM {table} WHERE pair_id = ?"
        rows = self.sql.execute(query, (pair,)) if table in self.columns else []
        return decode_matches(rows[0], where) if rows else None


@contextmanager
def open_database(path: Path, *, write: bool) -> Iterator[Database]:
    with transaction(path, write=write) as connection:
        yield Database(connection, path)


def is_whole(row: Row) -> bool:
    """Whether `decode_matches` would find nothing wrong with a row of MATCH_BLOB."""
    rows, cols, data = row
    return bool(cols == 2 and len(data) == 8 * rows if data else rows == 0)


def decode_matches(row: Row, where: str) -> Array:
    rows, cols, data = row
    if rows == 0 and not data:
        return np.zeros((0, 2), np.uint32)
    check_size(rows, MOST_MATCHES, "matches", where)
    if rows and cols != 2:
        raise InputError(f"{where} has matches with {cols} columns instead of 2; import them again.")
    return _matrix(rows, cols, data, "<u4", "matches", where)


def _matrix(rows: int, cols: int, data: bytes | None, dtype: str, what: str, where: str) -> Array:
    if not data or len(data) != 4 * rows * cols:
        raise InputError(
            f"{where} claims {rows}x{cols} {what} but holds {len(data or b'')} bytes{'' if rows else _NUMPY_HINT}; "
            f"import them again as {np.dtype(dtype).name}."
        )
    return np.frombuffer(data, dtype).reshape(rows, cols)


def _camera(row: Row | None, where: str) -> Camera:
    if row is None:
        raise InputError(f"{where} does not exist; import the images again.")
    model, width, height, prior, blob = row
    if not (width and height):
        raise InputError(f"{where} has the size {width}x{height}{_NUMPY_HINT}; store the image's size in pixels.")
    if not blob or len(blob) % 8:
        raise InputError(f"{where} has no float64 parameters; import the images again.")
    name, params = CAMERA_MODELS.get(model, f"number {model}"), tuple(np.frombuffer(blob, "<f8").tolist())
    return check_camera(Camera(name, width, height, params, trusted=bool(prior)), where)
