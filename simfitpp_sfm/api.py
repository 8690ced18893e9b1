"""The public functions on scenes. docs/reference.md lists their keyword options."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .build import build_database, finish, with_model
from .errors import InputError
from .execution.progress import Progress
from .execution.work import Work, open_pool
from .geometry.rays import lacks_focal
from .io import scenes
from .io.colmap.database import Database, open_database
from .io.colmap.database_scene import DatabaseScene
from .io.colmap.images import list_images
from .io.colmap.rig_config import configure_rigs
from .io.colmap.sidecars import resolved, sidecars
from .io.colmap.target import Target
from .io.folders import PathLike, as_path, check_folder, creating
from .io.hdf5.inputs import open_files
from .io.notes import InputNotes
from .io.pairs import read_overrules
from .io.receipts import is_as_written
from .mapping.mappers import MapperRun, check_mapper
from .mapping.model_building import MappingOptions, build_models
from .pipeline import THRESHOLD_STEPS, run_steps
from .results.collect import result_of
from .results.result import Result
from .scene import Scene
from .settings import Settings
from .step import Plan

Features = PathLike | Sequence[PathLike]


def verify_database(
    database: PathLike,
    *,
    pairs: PathLike | None = None,
    output: PathLike | None = None,
    keep_existing: bool = False,
    replace_all: bool = False,
    report: PathLike | None = None,
    **options: Any,
) -> Result:
    """Learn a threshold from a COLMAP database's raw matches and write its two-view geometries.

    The write is all or nothing. `output` names a copy to write instead, and `pairs` a list to keep to.
    """
    settings = Settings.from_keywords(options, report=report, keep_existing=keep_existing, replace_all=replace_all)
    source = as_path(database, "database")
    target = Target(source) if output is None else Target(as_path(output, "output"), copy_of=source, shown=source)
    if output is not None and target.is_taken:
        raise InputError(
            f"--output {target.path} exists already and will not be overwritten; delete it or choose another name."
        )
    return _verify_tables(target, pairs, settings)


def verify_matches(
    features: Features,
    matches: PathLike,
    database: PathLike,
    *,
    pairs: PathLike | None = None,
    keep_existing: bool = False,
    replace_all: bool = False,
    report: PathLike | None = None,
    **options: Any,
) -> Result:
    """Verify the matches in HDF5 files, and write them with their geometries to a new or existing COLMAP database."""
    settings = Settings.from_keywords(options, report=report, keep_existing=keep_existing, replace_all=replace_all)
    return _verify_files(features, matches, pairs, as_path(database, "database"), settings)


def learn_threshold(
    database: PathLike | None = None,
    *,
    features: Features | None = None,
    matches: PathLike | None = None,
    pairs: PathLike | None = None,
    report: PathLike | None = None,
    **options: Any,
) -> Result:
    """Learn the threshold of a database, or of HDF5 files, and change nothing.

    Given both, the matches come from the files and the cameras from the database.
    """
    settings = Settings.from_keywords(options, report=report)
    settings.refuse_rig_config("learning the threshold")
    path = None if database is None else as_path(database, "database")
    if features is not None and matches is not None:
        with open_files(features, matches, pairs, settings.files) as files:
            return _learn(scenes.file_scene(files, settings.cameras, path), files.notes, settings)
    if path is None or features is not None or matches is not None:
        raise InputError("Give a database (--database), or both features and matches (--features, --matches).")
    settings.refuse_file_options()
    with open_database(path, write=False) as tables:
        notes = InputNotes(skip_missing=settings.files.skip_missing)
        return _learn(scenes.database_scene(tables, pairs, notes, settings.replace), notes, settings)


def reconstruct(
    features: Features | None = None,
    matches: PathLike | None = None,
    output: PathLike | None = None,
    *,
    database: PathLike | None = None,
    pairs: PathLike | None = None,
    mapper: str = "incremental",
    plain_mapper: bool = False,
    refine_principal_point: bool = False,
    keep_existing: bool = False,
    replace_all: bool = False,
    report: PathLike | None = None,
    **options: Any,
) -> Result:
    """Verify HDF5 matches, or a copy of `database`, into OUTPUT/database.db, then map.

    The largest model is in `output` and in `Result.model`, which is None where the mapper builds none.
    """
    check_mapper(mapper)
    mapping = MappingOptions(plain_mapper, refine_principal_point)
    settings = Settings.from_keywords(options, report=report, keep_existing=keep_existing, replace_all=replace_all)
    folder = as_path(output, "output")
    target = folder / "database.db"
    check_folder(folder / "models")
    with creating(folder):
        if features is not None and matches is not None and database is None:
            result = _verify_files(features, matches, pairs, target, settings)
        elif features is None and matches is None and database is not None:
            result = _verify_copy(as_path(database, "database"), pairs, target, settings)
        else:
            raise InputError("Give either a database (--database), or features and matches (--features, --matches).")
    run = MapperRun(target, settings.cameras.image_dir, settings.options, mapper=mapper, view_graph=result.view_graph)
    return with_model(result, *build_models(run, folder, result, mapping), folder, settings)


def _verify_copy(source: Path, pairs: PathLike | None, copy: Path, settings: Settings) -> Result:
    """An earlier run's copy is replaced, unless it has changed since."""
    target = Target(copy, copy_of=source, shown=source, with_receipt=True)
    if target.is_taken:
        is_source = source.exists() and copy.exists() and copy.samefile(source)
        # A log may hold changes. And to read a database's file while this process has it open would drop its locks.
        if is_source or sidecars(resolved(copy)) or not is_as_written(copy):
            why = "the input itself" if is_source else "which is open, has changed, or is not an earlier run's copy"
            raise InputError(f"The verified copy would overwrite {copy}, {why}; give --output another folder.")
    return _verify_tables(target, pairs, settings)


def _verify_tables(target: Target, pairs: PathLike | None, settings: Settings) -> Result:
    settings.refuse_file_options()

    def read(tables: Database) -> DatabaseScene:
        notes = InputNotes(skip_missing=settings.files.skip_missing)
        scene = scenes.database_scene(tables, pairs, notes, settings.replace)
        if target.with_receipt:  # the copy is our own, and no mapper can start from a guessed fisheye
            tables.new_cameras.update(each.camera_key for each in scene.images.values() if lacks_focal(each.camera))
        return scene

    return build_database(target, read, settings)


def _verify_files(
    features: Features, matches: PathLike, pairs: PathLike | None, database: Path, settings: Settings
) -> Result:
    with open_files(features, matches, pairs, settings.files) as files:

        def read(tables: Database) -> DatabaseScene:
            list_images(tables, files, settings.cameras, settings.replace)
            if settings.cameras.rig_config:
                configure_rigs(tables, Path(settings.cameras.rig_config))
            return scenes.imported_scene(tables, files, settings.replace, Progress(shown=settings.options.progress))

        return build_database(Target.existing_or_new(database), read, settings)


def _learn(scene: Scene, notes: InputNotes, settings: Settings) -> Result:
    with open_pool(settings.options) as pool:
        work = Work(pool, scene.num_matches, Progress(shown=settings.options.progress))
        rejected = read_overrules(settings.overrules, scene.images, notes).reject
        plan = Plan([pair for pair in scene.num_matches if pair not in rejected])
        state = run_steps(THRESHOLD_STEPS, scene, plan, settings.options, work)
    return finish(result_of(state), notes, settings)
