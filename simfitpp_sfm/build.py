"""The one way to a verified database, which the command line, the API and the hloc stand-ins share."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .errors import IN_SUMMARY, logger
from .execution.checkpoint import SUFFIX, Checkpoint, run_fingerprint
from .execution.progress import Progress
from .execution.work import Work, open_pool
from .geometry.graphs import spanning_forest
from .io.colmap.database import Database
from .io.colmap.database_scene import DatabaseScene
from .io.colmap.geometry_rows import write_geometries
from .io.colmap.images import write_cameras
from .io.colmap.plan import plan_writes
from .io.colmap.sidecars import beside
from .io.colmap.stored import read_used
from .io.colmap.target import Target
from .io.image_folder import image_folder_warnings
from .io.notes import InputNotes
from .io.pairs import read_overrules
from .pipeline import VERIFICATION_STEPS, run_steps
from .results.collect import result_of
from .results.findings import USED_INLIERS, Connections, Mapped
from .results.origin import origin_of
from .results.result import Result
from .settings import Settings
from .two_view.verify_pairs import FIRST_PASS


def build_database(target: Target, read: Callable[[Database], DatabaseScene], settings: Settings) -> Result:
    """Lock the target, let `read` fill it and find its scene, verify that, and commit all of it or none."""
    settings.check_target(target.path)
    options = settings.options
    with target.open() as database, open_pool(options) as pool:
        before, progress = _connections(database), Progress(shown=options.progress)
        scene = read(database)
        overrules = read_overrules(settings.overrules, scene.images, scene.notes)
        plan, about_kept_rows = plan_writes(scene, settings.replace, options, overrules)
        fingerprint = partial(run_fingerprint, scene.digest, scene, plan.sampled_pairs, options)
        checkpoint = Checkpoint(beside(target.path, SUFFIX), fingerprint)
        work = Work(pool, scene.num_matches, progress, checkpoint)
        state = run_steps(VERIFICATION_STEPS, scene, plan, options, work)
        plan = state.plan
        write_cameras(database, state.camera_updates.cameras)
        write_geometries(scene, state.geometries.only(plan.written), progress)
        result = result_of(state)
    checkpoint.finish()
    replaced = len(scene.stored) - len(plan.kept) + scene.notes.outdated_geometries
    result = replace(
        result,
        database=target.path,
        resumed=work.resumed[FIRST_PASS],
        warnings=(*result.warnings, *about_kept_rows, *checkpoint.warnings),
        replaced=replaced,
        before=before if replaced else None,
    )
    return finish(result, scene.notes, settings)


def _connections(database: Database) -> Connections:
    ids, inliers = read_used(database, USED_INLIERS)
    images, endpoints = np.unique(ids, return_inverse=True)
    components = spanning_forest(endpoints.reshape(-1, 2), len(images))[1]
    return Connections(len(inliers), int(inliers.sum()), int(np.bincount(components).max(initial=1)))


def finish(result: Result, notes: InputNotes, settings: Settings) -> Result:
    """Add what reading noticed, tell the warnings, and write the report."""
    of_folder = image_folder_warnings(
        result.images, settings.cameras.folder, from_database="matches" not in notes.paths
    )
    warnings = *notes.warnings, *result.warnings, *of_folder
    result = replace(
        result,
        warnings=tuple(dict.fromkeys(warnings)),
        origin=origin_of(notes, result.database, settings.overrules, settings.files, settings.cameras),
        repeated_pairs=notes.repeated_pairs,
        self_pairs=notes.self_pairs,
    )
    for warning in result.warnings:
        logger.warning(warning)
    for problem in result.view_graph.problems if result.view_graph and not result.view_graph.can_map else ():
        logger.warning(problem, extra={IN_SUMMARY: True})
    if settings.report:
        result.save_report(settings.report)
    return result


def with_model(result: Result, model: Any, mapped: Mapped, folder: Path, settings: Settings) -> Result:
    """Add what the mapper built, if anything. The report is written again, so an interrupted run has one too."""
    origin = result.origin and replace(result.origin, model_dir=str(folder.absolute()) if model else None)
    result = replace(result, model=model, mapped=mapped, origin=origin)
    if settings.report:
        result.save_report(settings.report)
    return result
