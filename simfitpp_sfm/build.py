"""The one way to a verified database, which the command line, the API and the hloc stand-ins share."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from .errors import logger
from .execution.checkpoint import SUFFIX, Checkpoint
from .execution.fingerprint import run_fingerprint
from .execution.steps import PairSteps
from .execution.work import Work, open_pool
from .io.colmap.database import Database
from .io.colmap.database_scene import DatabaseScene
from .io.colmap.plan import plan_writes
from .io.colmap.sqlite import beside
from .io.colmap.target import Target
from .io.notes import InputNotes
from .result import Result
from .settings import Settings
from .stage import verify_scene


def build_database(target: Target, read: Callable[[Database], DatabaseScene], settings: Settings) -> Result:
    """Lock the target, let `read` fill it and find its scene, verify that, and commit all of it or none."""
    settings.check_target(target.path)
    options = settings.options
    with target.open() as database, open_pool(options) as pool:
        scene = read(database)
        plan = plan_writes(scene, settings.replace, options)
        fingerprint = partial(run_fingerprint, scene.digest, scene, plan.teaching, options)
        checkpoint = Checkpoint(beside(target.path, SUFFIX), fingerprint)
        steps = PairSteps(scene, options, Work(pool, scene.num_matches, checkpoint))
        result = verify_scene(scene, plan, options, steps)
    checkpoint.finish()
    warnings = (*result.warnings, *checkpoint.warnings)
    return finish(
        replace(result, database=target.path, resumed=steps.resumed, warnings=warnings), scene.notes, settings
    )


def finish(result: Result, notes: InputNotes, settings: Settings) -> Result:
    """Add what reading noticed, tell the warnings, and write the report."""
    result = replace(
        result,
        warnings=(*notes.warnings, *result.warnings),
        replaced=result.replaced + notes.outdated_geometries,
        repeated_pairs=notes.repeated_pairs,
        self_pairs=notes.self_pairs,
    )
    graph = result.view_graph
    for warning in (*result.warnings, *(graph.problems if graph and not graph.can_map else ())):
        logger.warning(warning)
    if settings.report:
        result.save_report(settings.report)
    return result
