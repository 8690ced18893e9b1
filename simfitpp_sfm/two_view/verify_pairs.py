"""Verify some of a scene's pairs on the workers: all of them at first, and some again whenever a step asks for it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..geometry.rays import lacks_focal
from ..options import FEWEST_MATCHES
from ..scene import Array, ImagePair, Kept, Scene, image_numbers
from ..step import Changes, State
from .batch import BatchTask, Codec, PairBatch
from .records import ACCEPTED, USER
from .table import GeometryTable
from .two_view_geometry import GeometryBlock
from .verification import initial_geometries, verify_batch

FIRST_PASS = "Verifying"
_CODEC = Codec(GeometryBlock.to_json, GeometryBlock.from_json)


def verify_all_pairs(state: State) -> Changes:
    return Changes(geometries=verify_pairs(state, state.plan.judged, FIRST_PASS))


def verify_pairs(
    state: State,
    pairs: Sequence[ImagePair],
    title: str | None = None,
    *,
    thresholds_px: Array | None = None,
    use_calibration: Array | bool = True,
    kept: Kept | None = None,
    use_poses: bool = True,
    watermark_test: bool = True,
    chance_test: bool = True,
    attempt: int = 0,
) -> GeometryTable:
    """New geometries for these pairs. An array has an entry for each of them.

    Long work has a `title` of its own, under which it is shown to the user and saved for resuming. `kept` masks the
    matches to use, and each `attempt` draws other random samples.
    """
    scene, options, geometries = state.scene, state.options, GeometryTable(pairs)
    if not pairs:
        return geometries
    if not use_poses:  # a given pose can judge fewer matches than a model can be fitted to
        options = replace(options, min_inliers=max(options.min_inliers, FEWEST_MATCHES))
    if not chance_test:
        options = replace(options, chance_test=False)
    thresholds = _values(state.threshold.pair_thresholds_px, pairs) if thresholds_px is None else thresholds_px
    calibrated = np.broadcast_to(use_calibration, len(pairs))

    def task(some: Sequence[ImagePair]) -> BatchTask:
        batch, rows = PairBatch.load(scene, some, options.seed), geometries.rows(some)
        batch = batch._replace(seeds=batch.seeds ^ attempt, poses=batch.poses if use_poses else None)
        arguments: dict[str, Any] = dict(thresholds_px=thresholds[rows], use_calibration=calibrated[rows])
        arguments |= dict(options=options, watermark_test=watermark_test, kept=kept and _kept_in(batch, some, kept))
        return BatchTask(verify_batch, batch, arguments)

    geometries.records = initial_geometries(
        _values(scene.num_matches, pairs), _lack_focal(scene, pairs), thresholds, options
    ).records
    geometries.reject(geometries.rows(pair for pair in state.plan.overrules.reject if pair in geometries), USER)
    rest = geometries.where(geometries.records.reason == ACCEPTED)
    with state.workers.counting(title, len(pairs)) as count:
        count(len(pairs) - len(rest))
        for batch, block in state.workers.run(rest, task, (title, _CODEC) if title else None):
            geometries.put(batch, block)
            count(len(batch))
    return geometries


def _lack_focal(scene: Scene, pairs: Sequence[ImagePair]) -> Array:
    lacking = np.array([lacks_focal(image.camera) for image in scene.images.values()])
    return np.asarray(lacking[image_numbers(scene, pairs)].any(axis=1) if lacking.any() else np.zeros(len(pairs), bool))


def _values(by_pair: Mapping[ImagePair, float], pairs: Sequence[ImagePair]) -> Array:
    return np.fromiter(map(by_pair.__getitem__, pairs), float, len(pairs))


def _kept_in(batch: PairBatch, pairs: Sequence[ImagePair], kept: Kept) -> Array | None:
    masks = list(map(kept, pairs))
    if all(mask is None for mask in masks):
        return None
    sized = zip(masks, np.diff(batch.starts), strict=True)
    return np.concatenate([np.ones(size, bool) if mask is None else mask for mask, size in sized])
