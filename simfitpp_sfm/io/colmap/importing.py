"""Put images, keypoints and raw matches from HDF5 files into a COLMAP database."""

from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...scene import Array, Camera, pair_names, sort_matches
from ..checks import CAMERA_MODELS
from ..hdf5.inputs import FileScene, MatchedFiles
from .cameras import CameraOptions, Groups, cameras_from_sizes, import_photographs
from .database import Database, StoredImage, pair_id
from .database_scene import is_rebuildable
from .geometries import upsert
from .native import scratch_database
from .sqlite import transaction

_MODEL_IDS = {name: number for number, name in CAMERA_MODELS.items()}
_CAMERA_SENSOR = 0


@contextmanager
def image_database(files: MatchedFiles, names: Iterable[str], options: CameraOptions) -> Iterator[Path]:
    """A scratch database that lists these images, with their cameras, rigs and frames."""
    paired = files.paired
    with scratch_database() as path:
        if options.image_dir is None:
            entries = {name: files.entries[name] for name in names}
            usable = {
                name: e for name, e in entries.items() if name in paired or e.size or options.image_size is not None
            }
            with transaction(path, write=True) as connection:
                add_images(Database(connection, path), cameras_from_sizes(usable, options))
        elif present := sorted(name for name in names if (Path(options.image_dir) / name).is_file()):
            import_photographs(path, Path(options.image_dir), present, options.mode, options.reader_options)
        yield path


def read_groups(path: Path) -> Groups:
    with transaction(path, write=False) as connection:
        return {
            name: (image.camera_id, image.camera) for name, image in Database(connection, path).read_images().items()
        }


def require_cameras(files: MatchedFiles, known: Iterable[str], options: CameraOptions) -> None:
    remedy = "COLMAP also leaves out a file that it cannot read, or whose size does not fit a shared camera. "
    files.require(set(known), f"the image folder {options.image_dir}", remedy)


def _insert(database: Database, table: str, **values: object) -> int:
    marks = ", ".join("?" * len(values))
    database.sql.execute(f"INSERT INTO {table} ({', '.join(values)}) VALUES ({marks})", tuple(values.values()))
    return int(database.sql.execute("SELECT last_insert_rowid()")[0][0])


def add_images(database: Database, groups: Groups, share_existing: bool = False) -> None:
    """Frames are all or nothing: new images get one unless the schema, or the images already there, have none."""
    existing = database.read_images()
    framed = "frames" in database.columns and (not existing or database.count("frames") > 0)
    reusable = {image.camera: image.camera_id for image in existing.values()} if share_existing else {}
    if database.count("rig_sensors"):  # a camera in a real rig is not ours to give more frames
        reusable = {}
    camera_ids: dict[Hashable, int] = {}
    for name, (key, camera) in sorted(groups.items()):
        if key not in camera_ids:
            camera_ids[key] = reusable.get(camera) or _add_camera(database, camera)
        camera_id = camera_ids[key]
        try:
            image_id = _insert(database, "images", name=name, camera_id=camera_id)
        except UnicodeEncodeError as error:
            raise InputError(f"The image name {name!r} is not UTF-8, which COLMAP needs; rename it.") from error
        if framed:
            sensor = {"ref_sensor_id": camera_id, "ref_sensor_type": _CAMERA_SENSOR}
            rigs = database.sql.execute(
                "SELECT rig_id FROM rigs WHERE ref_sensor_id = ? AND ref_sensor_type = ?", tuple(sensor.values())
            )
            frame_id = _insert(database, "frames", rig_id=rigs[0][0] if rigs else _insert(database, "rigs", **sensor))
            _insert(
                database,
                "frame_data",
                frame_id=frame_id,
                data_id=image_id,
                sensor_id=camera_id,
                sensor_type=_CAMERA_SENSOR,
            )


def _add_camera(database: Database, camera: Camera) -> int:
    return _insert(
        database,
        "cameras",
        model=_MODEL_IDS[camera.model],
        width=camera.width,
        height=camera.height,
        params=np.array(camera.params, "<f8").tobytes(),
        prior_focal_length=int(camera.trusted),
    )


def _blob(array: Array, dtype: str) -> tuple[int, int, bytes]:
    return len(array), 2, np.asarray(array, dtype).tobytes()


def write_keypoints(database: Database, scene: FileScene, stored: dict[str, StoredImage], warnings: list[str]) -> None:
    """Keypoints that are there already stay: descriptors and other matches refer to them."""
    rounded = 0
    for index, image in enumerate(scene.images):
        image_id, points = stored[image.name].image_id, scene.keypoints(index)
        before = database.read_keypoints(image_id, image.name)
        if not len(before):
            upsert(database, "keypoints", "image_id", ("rows", "cols", "data"), [(image_id, *_blob(points, "<f4"))])
        elif before.shape != points.shape or not (np.abs(before - points) <= 0.51 + np.abs(points) / 2048).all():
            raise InputError(
                f"{database.path} already holds other keypoints for {image.name!r} ({len(before):,}, against "
                f"{len(points):,} in the features), and replacing them would spoil its matches; use a new database."
            )
        else:  # the same keypoints but for the half-pixel shift, which hloc adds in float16
            rounded += not np.array_equal(before, points)
    if rounded:
        warnings.append(
            f"{database.path} keeps its own copy of the keypoints of {rounded} image(s), which differs from the "
            "features by a rounding or half a pixel. A new database would be more exact."
        )


def write_matches(
    database: Database,
    scene: FileScene,
    stored: dict[str, StoredImage],
    keep_existing: bool,
    pairs: Iterable[int],
) -> int:
    """Write the raw matches. Returns how many geometries went with the different raw matches they were built from."""
    dropped, fresh = 0, database.count("matches") == 0
    for pair in pairs:
        names = pair_names(scene, pair)
        first, second = (stored[name].image_id for name in names)
        key, matches = pair_id(first, second), scene.matches(pair)
        matches = sort_matches(matches[:, ::-1]) if first > second else matches
        where = f"Pair {names[0]!r}, {names[1]!r} in {database.path}"
        before = None if fresh else database.read_matches("matches", key, where)
        if before is not None and len(before):
            inliers = database.read_matches("two_view_geometries", key, where)
            if np.array_equal(sort_matches(before), matches) or (keep_existing and inliers is not None):
                continue
            if inliers is not None and is_rebuildable(inliers, before) and not is_rebuildable(inliers, matches):
                dropped += database.count("two_view_geometries", f"pair_id = {key} AND config != 9")
                database.sql.execute("DELETE FROM two_view_geometries WHERE pair_id = ? AND config != 9", (key,))
        upsert(database, "matches", "pair_id", ("rows", "cols", "data"), [(key, *_blob(matches, "<u4"))])
    return dropped
