"""List the images of HDF5 input in a database. A new database and one that grows get them the same way."""

from collections.abc import Collection, Hashable, Mapping
from typing import NamedTuple

import numpy as np

from ...errors import InputError, count, examples
from ...options import Replace
from ...scene import Camera
from ..checks import CAMERA_MODELS
from ..hdf5.inputs import Hdf5Input
from .cameras import CameraGroup, CameraOptions, Groups, cameras_from_sizes
from .database import CAMERA_SENSOR, Database
from .photographs import Photographs
from .priors import Priors, read_old_prior, read_priors, write_prior

_MODEL_IDS = {name: number for number, name in CAMERA_MODELS.items()}


class NewImages(NamedTuple):
    groups: Groups
    priors: Priors


def read_groups(database: Database, needed: Collection[str] = ()) -> Groups:
    """Each key is the camera's id. An image whose camera is faulty is left out, unless it is `needed`."""
    images = database.read_images().items()
    return {name: CameraGroup(each.camera_id, each.camera) for name, each in images if each.is_sound or name in needed}


def list_images(database: Database, files: Hdf5Input, options: CameraOptions, replace: Replace) -> None:
    """An empty database gets every image of the features. Another must have them, unless --keep-existing adds them."""
    listed, stored = database.read_images(), read_groups(database, files.paired)
    in_rigs = _rig_cameras(database)  # not ours to give more frames, nor subject to a camera mode
    shareable = {name: group for name, group in stored.items() if group.key not in in_rigs}
    options.check_values({name: stored[name] for name in sorted(files.paired & listed.keys())}, database.path)
    options.check_sharing({name: shareable[name] for name in files.paired & shareable.keys()}, database.path)
    if listed and replace is not Replace.NONE:
        files.require(listed, str(database.path), "--keep-existing adds new images. ")
    elif names := files.entries.keys() - listed:
        new = describe_images(files, names, options)
        anchors = _anchors(new.groups, shareable, options)
        options.check_values({name: stored[name] for name in anchors.values()}, database.path)
        for name in _misfits(new.groups, {key: stored[old] for key, old in anchors.items()}, files, options):
            del new.groups[name]
        _add_images(database, new, {key: listed[old].camera_id for key, old in anchors.items()})


def describe_images(files: Hdf5Input, names: Collection[str], options: CameraOptions) -> NewImages:
    """The cameras that COLMAP would give these images, and what else their EXIF says."""
    if (photographs := _photographs(options)) is None:
        entries = {name: files.entries[name] for name in names}
        groups = cameras_from_sizes(entries, files.paired, options)
        if left_out := sorted(entries.keys() - groups.keys()):
            files.notes.warnings.append(
                f"Left out {count(len(left_out), 'image')} that no pair uses ({examples(left_out)}), whose image_size "
                "is absent or does not fit a shared camera. To keep them, pass --image-dir or --image-size."
            )
        return NewImages(groups, {})
    with photographs.imported(names) as imported:
        photographs.account_for(names, imported.read_images(), files)
        return NewImages(read_groups(imported), read_priors(imported))


def _photographs(options: CameraOptions) -> Photographs | None:
    return None if options.folder is None else Photographs(options.folder, options.mode, options.reader())


def _rig_cameras(database: Database) -> set[int]:
    if not database.count("rig_sensors"):
        return set()
    query = (
        "SELECT sensor_id FROM rig_sensors WHERE sensor_type = ?1 UNION "
        "SELECT ref_sensor_id FROM rigs WHERE ref_sensor_type = ?1 AND rig_id IN (SELECT rig_id FROM rig_sensors)"
    )
    return {camera_id for (camera_id,) in database.sql.execute(query, (CAMERA_SENSOR,))}


def _anchors(new: Groups, stored: Groups, options: CameraOptions) -> dict[Hashable, str]:
    """For groups of new images, a stored image whose camera they would share had all come at once."""
    if options.mode != "auto":
        by_key = {options.sharing_key(name, ()): name for name in sorted(stored)}
        found = {group.key: by_key.get(options.sharing_key(name, ())) for name, group in new.items()}
        return {key: name for key, name in found.items() if name is not None}
    # The automatic mode shares only a camera that was given or that EXIF describes.
    newcomers = {group.key: name for name, group in new.items() if group.camera.trusted}
    sizes = {new[name].camera.size for name in newcomers.values()}
    candidates = {each.key: name for name, each in stored.items() if each.camera.trusted and each.camera.size in sizes}
    photographs = _photographs(options)
    seen = {name for name in candidates.values() if photographs and photographs.has(name)}
    equal = {stored[name].camera: name for name in candidates.values() if name not in seen}
    anchors = {key: equal[new[name].camera] for key, name in newcomers.items() if new[name].camera in equal}
    if photographs and seen:  # COLMAP goes by make and model, which a database does not keep
        with photographs.imported([*seen, *newcomers.values()]) as imported:
            together = read_groups(imported)
        old = {together[name].key: name for name in sorted(seen & together.keys())}
        anchors |= {key: old[together[name].key] for key, name in newcomers.items() if together[name].key in old}
    return anchors


def _misfits(new: Groups, joined: dict[Hashable, CameraGroup], files: Hdf5Input, options: CameraOptions) -> list[str]:
    """The new images whose size is not that of the stored camera that they should share."""
    names = [name for name, (key, camera) in new.items() if key in joined and joined[key].camera.size != camera.size]
    what = f"new image(s) whose size differs from the camera that --camera-mode {options.mode} makes them share"
    files.notes.lacking(what, [repr(name) for name in names if name in files.paired], "Use --camera-mode auto. ")
    if unpaired := [name for name in names if name not in files.paired]:
        files.notes.warnings.append(
            f"Left out {len(unpaired):,} unpaired {what}: {examples(unpaired)}. Supply them to have them listed."
        )
    return names


def _add_images(database: Database, new: NewImages, stored_camera_ids: dict[Hashable, int]) -> None:
    """Frames are all or nothing: new images get one unless the schema, or the images already there, have none."""
    framed = "frames" in database.columns and (not database.count("images") or database.count("frames") > 0)
    camera_ids = dict(stored_camera_ids)
    for name, (key, camera) in sorted(new.groups.items()):
        if key not in camera_ids:
            camera_ids[key] = add_camera(database, camera)
        try:
            image_id = database.insert("images", name=name, camera_id=camera_ids[key])
        except UnicodeEncodeError as error:
            raise InputError(f"The image name {name!r} is not UTF-8, which COLMAP needs; rename it.") from error
        if framed:
            add_frame(database, image_id, camera_ids[key])
        if name in new.priors:
            write_prior(database, image_id, camera_ids[key], new.priors[name])


def frame_late_images(database: Database) -> None:
    """COLMAP up to 3.11 adds images without frames, and later mappers refuse a database in which only some have one."""
    if "prior_tx" not in database.columns["images"] or not database.count("frame_data"):
        return
    late = database.sql.execute(
        "SELECT name, image_id, camera_id FROM images "
        "WHERE image_id > (SELECT max(data_id) FROM frame_data WHERE sensor_type = ?) ORDER BY image_id",
        (CAMERA_SENSOR,),
    )
    in_rigs, priors = _rig_cameras(database), read_priors(database) if late else {}
    for name, image_id, camera_id in late:
        if camera_id not in in_rigs:
            add_frame(database, image_id, camera_id)
            if name not in priors and (prior := read_old_prior(database, image_id)):
                write_prior(database, image_id, camera_id, prior)


def add_camera(database: Database, camera: Camera) -> int:
    camera_id = database.insert(
        "cameras",
        model=_MODEL_IDS[camera.model],
        width=camera.width,
        height=camera.height,
        params=np.array(camera.params, "<f8").tobytes(),
        prior_focal_length=int(camera.trusted),
    )
    database.new_cameras.add(camera_id)
    return camera_id


def write_cameras(database: Database, cameras: Mapping[Hashable, Camera]) -> None:
    """New values for the cameras with these ids, in the models that they have."""
    database.sql.executemany(
        "UPDATE cameras SET params = ?, prior_focal_length = ? WHERE camera_id = ?",
        [(np.array(each.params, "<f8").tobytes(), int(each.trusted), key) for key, each in cameras.items()],
    )


def add_frame(database: Database, image_id: int, camera_id: int) -> None:
    rigs = database.sql.execute(
        "SELECT rig_id FROM rigs WHERE ref_sensor_id = ? AND ref_sensor_type = ?", (camera_id, CAMERA_SENSOR)
    )
    rig_id = rigs[0][0] if rigs else database.insert("rigs", ref_sensor_id=camera_id, ref_sensor_type=CAMERA_SENSOR)
    frame_id = database.insert("frames", rig_id=rig_id)
    database.insert("frame_data", frame_id=frame_id, data_id=image_id, sensor_id=camera_id, sensor_type=CAMERA_SENSOR)
