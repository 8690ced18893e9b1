"""List the images of HDF5 input in a database. A new database and one that grows get them the same way."""

from collections.abc import Collection, Hashable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...options import Replace
from ...scene import Camera
from ..checks import CAMERA_MODELS
from ..hdf5.inputs import Hdf5Input
from .cameras import CameraGroup, CameraOptions, Groups, cameras_from_sizes, import_photographs
from .database import CAMERA_SENSOR, Database, open_database
from .native import scratch_database
from .priors import Priors, read_priors, write_prior

_MODEL_IDS = {name: number for number, name in CAMERA_MODELS.items()}


def read_groups(database: Database, needed: Collection[str] = ()) -> Groups:
    """An image whose camera is faulty is left out, unless it is `needed`."""
    images = database.read_images().items()
    return {name: CameraGroup(each.camera_id, each.camera) for name, each in images if each.is_sound or name in needed}


def list_images(database: Database, files: Hdf5Input, options: CameraOptions, replace: Replace) -> None:
    """An empty database gets every image of the features. Another must have them, unless --keep-existing adds them."""
    stored = read_groups(database, files.paired)
    options.check_against({name: stored[name] for name in sorted(files.paired & stored.keys())}, database.path)
    if stored and replace is not Replace.NONE:
        files.require(stored, str(database.path), "--keep-existing adds new images. ")
    elif new := (files.paired if stored else set(files.entries)).difference(stored):
        groups, priors = describe_images(files, new, options, stored)
        _add_images(database, groups, priors, share_existing=options.shares_cameras)


def describe_images(
    files: Hdf5Input, names: Collection[str], options: CameraOptions, stored: Collection[str] = ()
) -> tuple[Groups, Priors]:
    """The cameras that COLMAP would give these images, and what else their EXIF says."""
    paired = files.paired
    if options.image_dir is None:
        entries = {name: files.entries[name] for name in names}
        usable = {name: e for name, e in entries.items() if name in paired or e.size or options.image_size is not None}
        return cameras_from_sizes(usable, options), {}
    with _photographs(Path(options.image_dir), names, options) as imported:
        groups, priors = read_groups(imported), read_priors(imported)
    remedy = "COLMAP also leaves out a file that it cannot read, or whose size does not fit a shared camera. "
    files.require({*stored, *groups}, f"the image folder {options.image_dir}", remedy)
    return groups, priors


@contextmanager
def _photographs(folder: Path, names: Collection[str], options: CameraOptions) -> Iterator[Database]:
    with scratch_database() as path:
        if present := sorted(name for name in names if (folder / name).is_file()):
            import_photographs(path, folder, present, options.mode, options.reader_options)
        with open_database(path, write=False) as database:
            yield database


def _add_images(database: Database, groups: Groups, priors: Priors, *, share_existing: bool) -> None:
    """Frames are all or nothing: new images get one unless the schema, or the images already there, have none."""
    existing = database.read_images()
    framed = "frames" in database.columns and (not existing or database.count("frames") > 0)
    reusable = (
        {image.camera: image.camera_id for image in existing.values() if image.is_sound} if share_existing else {}
    )
    if database.count("rig_sensors"):  # a camera in a real rig is not ours to give more frames
        reusable = {}
    camera_ids: dict[Hashable, int] = {}
    for name, (key, camera) in sorted(groups.items()):
        if key not in camera_ids:
            camera_ids[key] = reusable.get(camera) or _add_camera(database, camera)
        try:
            image_id = database.insert("images", name=name, camera_id=camera_ids[key])
        except UnicodeEncodeError as error:
            raise InputError(f"The image name {name!r} is not UTF-8, which COLMAP needs; rename it.") from error
        if framed:
            _add_frame(database, image_id, camera_ids[key])
        if name in priors:
            write_prior(database, image_id, camera_ids[key], priors[name])


def _add_camera(database: Database, camera: Camera) -> int:
    return database.insert(
        "cameras",
        model=_MODEL_IDS[camera.model],
        width=camera.width,
        height=camera.height,
        params=np.array(camera.params, "<f8").tobytes(),
        prior_focal_length=int(camera.trusted),
    )


def _add_frame(database: Database, image_id: int, camera_id: int) -> None:
    rigs = database.sql.execute(
        "SELECT rig_id FROM rigs WHERE ref_sensor_id = ? AND ref_sensor_type = ?", (camera_id, CAMERA_SENSOR)
    )
    rig_id = rigs[0][0] if rigs else database.insert("rigs", ref_sensor_id=camera_id, ref_sensor_type=CAMERA_SENSOR)
    frame_id = database.insert("frames", rig_id=rig_id)
    database.insert("frame_data", frame_id=frame_id, data_id=image_id, sensor_id=camera_id, sensor_type=CAMERA_SENSOR)
