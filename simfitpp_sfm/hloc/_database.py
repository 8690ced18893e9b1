"""Build sfm_dir/database.db for both stand-ins."""

import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..execution.work import open_pool
from ..io.checks import lacking
from ..io.colmap.database import Database
from ..io.colmap.geometries import accept_all_matches
from ..io.colmap.importing import read_groups
from ..io.colmap.native import scratch_database
from ..io.colmap.sqlite import copy_database, replacing
from ..io.folders import creating
from ..io.hdf5.inputs import open_files
from ..io.names import mismatch_hint
from ..job import Job
from ..result import Result


def check_mapper_options(kind: Any, mapper_options: Mapping[str, Any] | None) -> None:
    try:
        kind(dict(mapper_options or {}))
    except (TypeError, ValueError, AttributeError) as error:
        raise InputError(f"pycolmap refuses mapper_options: {' '.join(str(error).split())[:300]}") from error


def build_database(
    sfm_dir: Path,
    add_images: Callable[[Path], None],
    source: str,
    inputs: tuple[Any, Any, Any],
    job: Job,
    skip_verification: bool,
    poses: Mapping[str, tuple[float, ...]] | None = None,
) -> None:
    """Like hloc, this replaces an earlier database; unlike it, only once the new one is whole.

    `add_images` lists the images of `source` in an empty database; `inputs` are the features, matches and pairs.
    """
    if skip_verification and job.report:
        raise InputError("There is nothing to report without verification; drop report or skip_geometric_verification.")
    path, result = sfm_dir / "database.db", None
    with open_files(*inputs, job.files) as files, scratch_database() as scratch, creating(sfm_dir):
        add_images(scratch)
        names = read_groups(scratch)
        files.require(names, source)
        absent = sorted(names.keys() - files.entries.keys())
        hint = mismatch_hint(absent, files.entries)
        what = f"image(s) in {source} that {files.source} lacks"
        lacking(what, list(map(repr, absent)), job.files.skip_missing, files.warnings, hint)
        with replacing(path, lambda partial: copy_database(scratch, partial)) as connection:
            database = Database(connection, path)
            if skip_verification:
                job.import_files(files, database)
                accept_all_matches(database)
            else:
                with open_pool(job.options) as pool:
                    result = job.verify_files(files, database, pool, poses)
    if result:
        announce(job.finish(result), job.options.progress)


def announce(result: Result, shown: bool) -> None:
    """hloc's steps return no summary, so it goes beside the progress bars."""
    if shown:
        print(result.summary(), file=sys.stderr)
