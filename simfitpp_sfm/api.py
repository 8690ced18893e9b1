"""The public functions on scenes. docs/reference.md lists their keyword options."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from .errors import InputError, count
from .execution.work import open_pool
from .findings import USED_INLIERS
from .io.colmap import importing
from .io.colmap.database import Database
from .io.colmap.geometries import adopt_inliers_as_matches
from .io.colmap.sqlite import copy_database, replacing, transaction
from .io.folders import PathLike, as_path, creating
from .io.hdf5.inputs import FileScene, open_files
from .job import Job, require_file_matches, with_notes
from .mapping import check_mapper, run_mapper
from .result import Result
from .stage import learn_scene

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
    job = Job.from_keywords(options, report, keep_existing, replace_all)
    job.refuse_file_options()
    source = target = as_path(database, "database")
    if output is None:
        opened = transaction(source, write=True)
    elif (target := as_path(output, "output")).exists():
        raise InputError(
            f"--output {target} exists already and will not be overwritten; delete it or choose another name."
        )
    else:
        opened = replacing(target, lambda partial: copy_database(source, partial))
    job.check_target(target)
    with opened as connection, open_pool(job.options) as pool:
        tables, warnings = Database(connection, source), []
        if replace_all and (adopted := adopt_inliers_as_matches(tables)):
            warnings.append(
                f"{count(adopted, 'pair')} had only already verified inliers, which are now their raw matches."
            )
        scene, listed = job.database_scene(tables, pairs)
        tables.path = target
        result = with_notes(job.verify(scene, pool), warnings, listed)
    return job.finish(result)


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
    job = Job.from_keywords(options, report, keep_existing, replace_all)
    with (
        open_files(features, matches, pairs, job.files) as files,
        job.target_database(files, job.check_target(as_path(database, "database"))) as tables,
        open_pool(job.options) as pool,
    ):
        result = job.verify_files(files, tables, pool)
    return job.finish(result)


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
    job = Job.from_keywords(options, report)
    if (features is None) != (matches is None) or (database is None and matches is None):
        raise InputError("Give a database (--database), or both features and matches (--features, --matches).")
    if features is None or matches is None:
        job.refuse_file_options()
        path = as_path(database, "database")
        with transaction(path, write=False) as connection, open_pool(job.options) as pool:
            scene, listed = job.database_scene(Database(connection, path), pairs)
            result = learn_scene(scene, scene.num_matches, job.options, pool)
            return job.finish(with_notes(result, scene.warnings, listed))
    with open_files(features, matches, pairs, job.files) as files, open_pool(job.options) as pool:
        if database is None:
            with importing.image_database(files, files.entries, job.cameras) as scratch:
                groups = importing.read_groups(scratch)
            importing.require_cameras(files, groups, job.cameras)
        else:
            groups = importing.read_groups(as_path(database, "database"))
            files.require(groups, str(database))
            job.cameras.check_against(groups, as_path(database, "database"))
        lazy = FileScene(files, {name: camera for name, (_, camera) in groups.items()})
        numbers = {pair: len(lazy.matches(pair)) for pair in range(len(lazy.pairs))}
        require_file_matches(numbers, files)
        result = learn_scene(lazy, numbers, job.options, pool)
        return job.finish(with_notes(result, files.warnings, files.listed))


def reconstruct(
    features: Features,
    matches: PathLike,
    output: PathLike,
    *,
    pairs: PathLike | None = None,
    mapper: str = "incremental",
    keep_existing: bool = False,
    replace_all: bool = False,
    report: PathLike | None = None,
    **options: Any,
) -> Result:
    """`verify_matches` into OUTPUT/database.db, then map. The largest model is in `output` and in `Result.model`.

    `Result.model` is None where the mapper builds none.
    """
    check_mapper(mapper)
    folder = as_path(output, "output")
    with creating(folder):
        result = verify_matches(
            features,
            matches,
            folder / "database.db",
            pairs=pairs,
            keep_existing=keep_existing,
            replace_all=replace_all,
            report=report,
            **options,
        )
    job = Job.from_keywords(options)
    settings: dict[str, Any] = {"random_seed": job.options.seed, "num_threads": job.options.threads}
    if job.options.min_inliers < USED_INLIERS:
        settings["min_num_matches"] = job.options.min_inliers
    if mapper == "incremental" and result.view_graph and len(result.view_graph.components[0]) == 2:
        settings["triangulation"] = {"ignore_two_view_tracks": False}
    return replace(result, model=run_mapper(folder, job.cameras.image_dir, mapper, settings, job.options.progress))
