"""Find a pair that COLMAP's own incremental mapper starts well from, where it may choose a bad one.

It poses its first pair under the guessed focal lengths. Where each image has a wrong guess of its own, as with
photographs from the internet, most pairs give a bent model that no third image fits. The mapper keeps its first model
however small, so one of two images becomes `sparse/0`. No figure of a pair foretells this, so the pairs are tried.
"""

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from ..diagnostics.forecast import SEED_INLIERS
from ..execution.progress import Progress
from ..geometry.poses import distance, unit
from ..io.colmap.database import open_database
from ..io.colmap.pair_ids import PAIR_BASE
from ..io.colmap.stored import read_used
from ..options import Options
from ..results.findings import FIRST_PAIR_ANGLE, USED_INLIERS, Findings
from ..scene import Array
from .mappers import FEWER_ADJUSTMENTS, MapperRun

TRIAL_IMAGES = 10  # a model that has got so far goes on
MOST_TRIALS = 25
SEEDS = (0, 1)  # the user's mapper has another, so a pair must not succeed by luck
_FALLBACK = "structure_less_registration_fallback"


def find_first_pair(result: Findings, options: Options) -> tuple[int, ...]:
    """Two image ids, or none. From a prescribed pair the mapper builds one model, so that must do for all images."""
    graph = result.view_graph
    unknown = {name for lens in result.lenses if lens.focal_px is None for name in lens.images}
    if not (result.database and graph and graph.unlikely_images == ()) or 2 * len(unknown) <= len(result.images):
        return ()
    with open_database(result.database, write=False) as database:
        images, (pairs, inliers) = database.read_images(), read_used(database, USED_INLIERS)
    guessed = {images[name].camera_id for name in unknown if not images[name].camera.trusted}
    if 2 * len(guessed) <= len(result.images):
        return ()
    core = _core(pairs, inliers)
    order = np.argsort(-inliers, kind="stable")
    candidates = pairs[order[(np.isin(pairs, core).all(axis=1) & (inliers >= SEED_INLIERS))[order]]][:MOST_TRIALS]
    run = MapperRun(result.database, None, replace(options, progress=False), view_graph=graph)
    with TemporaryDirectory(prefix="simfitpp-") as scratch, run.on_copy(Path(scratch)) as copy:
        _keep_only(copy, core)
        for pair in Progress(shown=options.progress).over("Trying first pairs", candidates.tolist()):
            if all(_starts_well(run, copy, pair, seed, len(core)) for seed in SEEDS):
                return tuple(pair)
    return ()


def _core(pairs: Array, inliers: Array) -> list[int]:
    """The strongest pair's images, and one by one the image that shares the most inliers with those before it."""
    core: list[int] = pairs[inliers.argmax()].tolist()
    while len(core) < TRIAL_IMAGES and (leaving := np.isin(pairs, core).sum(axis=1) == 1).any():
        others, places = np.unique(pairs[leaving][~np.isin(pairs[leaving], core)], return_inverse=True)
        core.append(int(others[np.bincount(places, inliers[leaving]).argmax()]))
    return core


def _keep_only(copy: Path, images: list[int]) -> None:
    ids = ", ".join(map(str, images))
    with open_database(copy, write=True) as database:
        database.sql.execute(
            f"DELETE FROM two_view_geometries WHERE pair_id / {PAIR_BASE} NOT IN ({ids}) "
            f"OR pair_id % {PAIR_BASE} NOT IN ({ids})"
        )


def _starts_well(run: MapperRun, copy: Path, pair: list[int], seed: int, images: int) -> bool:
    """Also for another version of COLMAP: so without the fallback of 4, and only if the pair's angle proves real."""
    limits = {"init_min_tri_angle": FIRST_PAIR_ANGLE, "init_max_forward_motion": 1.0}
    start = {"init_image_id1": pair[0], "init_image_id2": pair[1], "mapper": limits}
    overrides = FEWER_ADJUSTMENTS | start | {"random_seed": seed, "init_num_trials": 1, "multiple_models": False}
    if hasattr(run.incremental_settings(), _FALLBACK):
        overrides[_FALLBACK] = False
    with TemporaryDirectory(dir=copy.parent) as output:
        model = replace(run, overrides=overrides).map_copy(copy, Path(output)).get(0)
    if model is None or model.num_reg_images() < images:
        return False
    points = np.array([point.xyz for point in model.points3D.values()])
    first, second = (unit(points - model.image(image).projection_center()) for image in pair)
    return bool(np.degrees(np.median(distance(first, second))) > 2 * FIRST_PAIR_ANGLE)
