"""From each kind of input to a scene that the stage can work on."""

from collections.abc import Mapping
from pathlib import Path

from ..errors import InputError, count
from ..execution.progress import Progress
from ..options import Replace
from ..scene import Scene
from .colmap import images, importing
from .colmap.cameras import CameraOptions
from .colmap.database import Database, open_database
from .colmap.database_scene import DatabaseScene
from .colmap.geometry_rows import adopt_inliers_as_matches
from .folders import PathLike, as_path
from .hdf5.file_scene import FileScene
from .hdf5.inputs import Hdf5Input
from .notes import InputNotes
from .pairs import read_pairs

Poses = Mapping[str, tuple[float, ...]]  # as in `Image.cam_from_world`, by name


def database_scene(database: Database, pairs: PathLike | None, notes: InputNotes, replace: Replace) -> DatabaseScene:
    """A database's raw matches, or those that a pairs file lists."""
    if replace is Replace.ALL and (adopted := adopt_inliers_as_matches(database)):
        notes.warnings.append(
            f"{count(adopted, 'pair')} had only already verified inliers, which are now their raw matches. "
            "They bias the threshold low; import the real raw matches if you have them."
        )
    listed, notes.paths["database"] = None, [database.path]
    if pairs is not None:
        notes.paths["pairs"] = [as_path(pairs, "pairs")]
        listed = read_pairs(notes.paths["pairs"][0], database.read_images(), str(database.path), notes)
    scene = DatabaseScene(database, listed, notes)
    absent = sorted(listed.difference(scene.num_matches)) if listed else []
    hint = "".join(f"{sentence} " for sentence in scene.ids.left_out(database.path))
    notes.lacking(f"pair(s) in {pairs} without matches in {database.path}", [f"({pair})" for pair in absent], hint)
    _require_database_matches(scene)
    return scene


def import_files(database: Database, files: Hdf5Input, replace: Replace, progress: Progress) -> FileScene:
    """Write the keypoints and raw matches of the images that the database lists."""
    stored = database.read_images()
    scene = FileScene(files, images.read_groups(database, files.paired))
    importing.write_keypoints(database, scene, stored, files.notes)
    importing.write_matches(database, scene, stored, replace, progress, files.notes)
    return scene


def imported_scene(
    database: Database, files: Hdf5Input, replace: Replace, progress: Progress, poses: Poses | None = None
) -> DatabaseScene:
    """The files' pairs, imported and then read like any database's."""
    imported = import_files(database, files, replace, progress)
    scene = DatabaseScene(database, files.keys, files.notes, files.source)
    _require_file_matches(scene, files)
    scene.annotate({name: image.uncertainty for name, image in imported.images.items()}, poses or {})
    return scene


def file_scene(files: Hdf5Input, cameras: CameraOptions, database: Path | None) -> FileScene:
    """The files' pairs as they lie there, with the cameras of a database if one is given."""
    if database is None:
        groups = images.describe_images(files, files.entries, cameras).groups
    else:
        with open_database(database, write=False) as tables:
            groups = images.read_groups(tables, files.paired)
        files.notes.paths["database"] = [database]
        files.require(groups, str(database))
        used = {name: groups[name] for name in sorted(files.paired & groups.keys())}
        cameras.check_values(used, database)
        cameras.check_sharing(used, database)
    scene = FileScene(files, groups)
    _require_file_matches(scene, files)
    return scene


def _require_file_matches(scene: Scene, files: Hdf5Input) -> None:
    if not any(scene.num_matches.values()):
        path = files.match_file.file.path
        raise InputError(f"Every pair in {path} is empty; check the matcher and --min-match-score.")


def _require_database_matches(scene: DatabaseScene) -> None:
    if any(scene.num_matches.values()):
        return
    if left_out := scene.ids.left_out(scene.database.path):
        raise InputError(" ".join([*left_out, "No raw matches remain."]))
    if verified := sum(stored.num_inliers > 0 for stored in scene.stored.values()):
        raise InputError(
            f"{scene.database.path} has no raw matches, only the inliers of {count(verified, 'verified pair')}, and a "
            "threshold learned from those is biased low. Import the raw matches, or let `verify --replace-all` copy "
            "the inliers to the matches table and verify them again."
        )
    raise InputError(f"{scene.database.path} has no raw matches; run a matcher first.")
