"""Turn the pipeline's last `State` into a `Result`."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from operator import itemgetter
from typing import Any

import numpy as np

from ..diagnostics.calibration_results import lens_results
from ..scene import Array, ImagePair, Scene
from ..step import Changes, Disambiguation, State, StoredRow
from ..threshold.estimate import SceneThreshold
from ..two_view.records import REASONS
from ..two_view.table import GeometryTable
from ..version import library_versions
from .findings import CONFIG_NAMES, RESIDUAL_BINS, PairResult, Unfolding
from .result import Result


def _residual_counts(threshold: SceneThreshold) -> tuple[int, ...]:
    with_residuals = (each for each in threshold.estimates.values() if each.residuals_px is not None)
    relative = np.concatenate([np.empty(0), *(each.residuals_px / each.threshold_px for each in with_residuals)])  # type: ignore[operator]
    return tuple(
        np.bincount(
            (relative * RESIDUAL_BINS).astype(int).clip(max=RESIDUAL_BINS - 1), minlength=RESIDUAL_BINS
        ).tolist()
    )


def _learning_outcomes(
    scene: Scene, threshold: SceneThreshold, pairs: Iterable[ImagePair]
) -> dict[ImagePair, PairResult]:
    draws = {pair: draw for draw, pair in enumerate(threshold.estimates)}
    return {
        pair: PairResult(
            *pair,
            status="unverified",
            matches=scene.num_matches.get(pair),
            taught_px=threshold.estimates[pair].threshold_px if pair in draws else None,
            draw=draws.get(pair),
        )
        for pair in pairs
    }


def _verified_outcomes(
    scene: Scene, threshold: SceneThreshold, geometries: GeometryTable
) -> dict[ImagePair, PairResult]:
    """The results are built column by column, since there may be a million pairs."""
    records, pairs = geometries.records, geometries.pairs
    taught_px = {pair: each.threshold_px for pair, each in threshold.estimates.items()}
    draws = dict(zip(threshold.estimates, itertools.count()))
    results = map(
        PairResult,
        map(itemgetter(0), pairs),
        map(itemgetter(1), pairs),
        _looked_up(("rejected", "verified"), geometries.accepted),
        map(scene.num_matches.get, pairs),
        geometries.num_inliers.tolist(),
        _looked_up(CONFIG_NAMES, records.config),
        _looked_up(REASONS, records.reason),
        records.threshold_px.tolist(),
        map(taught_px.get, pairs),
        map(draws.get, pairs),
        _or_none(records.log_false_alarms),
        _or_none(records.loop_error_deg),
    )
    return dict(zip(pairs, results, strict=True))


def _looked_up(names: Sequence[Any], codes: Array) -> Iterable[Any]:
    return map(names.__getitem__, codes.tolist())


def _or_none(values: Array) -> list[Any]:
    return list(np.where(np.isnan(values), None, values).tolist())  # type: ignore[call-overload]


def _as_kept(outcome: PairResult, stored: StoredRow) -> PairResult:
    config = CONFIG_NAMES[stored.config] if stored.config in range(len(CONFIG_NAMES)) else "undefined"
    return replace(outcome, status="kept", inliers=stored.num_inliers, config=config)


def list_outcomes(state: State) -> Changes:
    """List a result for each of the scene's pairs, and for every other pair that holds inliers."""
    scene, threshold, plan = state.scene, state.threshold, state.plan
    listed = scene.num_matches.keys() | {pair for pair, stored in plan.kept.items() if stored.num_inliers}
    outcomes = _verified_outcomes(scene, threshold, state.geometries.only(plan.written))
    if others := _learning_outcomes(scene, threshold, listed - outcomes.keys()):
        outcomes |= {
            pair: _as_kept(each, plan.kept[pair]) if pair in plan.kept else each for pair, each in others.items()
        }
        outcomes = dict(sorted(outcomes.items()))
    for pair in plan.inliers_only:
        outcomes[pair] = replace(outcomes[pair], matches=None)
    return Changes(outcomes=outcomes)


def result_of(state: State) -> Result:
    threshold, options = state.threshold, state.options
    reach = state.inlier_bounds.likely if state.inlier_bounds else 1
    return Result(
        threshold_px=threshold.threshold_px,
        sigma_px=threshold.threshold_px / options.sigmas,
        source=threshold.source,
        interval_px=threshold.interval_px,
        bounds_px=(threshold.bounds_px.low, threshold.bounds_px.high),
        rounding_px=threshold.rounding_px,
        warnings=state.warnings,
        options=options.describe(),
        versions=dict(library_versions()),
        images=tuple(state.scene.images),
        pairs=tuple(state.outcomes.values()),
        residual_counts=_residual_counts(threshold),
        view_graph=state.forecast,
        inlier_bound_px=threshold.threshold_px * reach if state.forecast else None,
        unfolding=state.disambiguation and _unfolding(state.disambiguation, state.outcomes),
        lenses=lens_results(state.scene, state.camera_updates.cameras),
        positions=state.positions,
        view=state.view,
        coarse_poses=state.coarse_poses,
    )


def _unfolding(found: Disambiguation, outcomes: Mapping[ImagePair, PairResult]) -> Unfolding:
    changed = [outcomes[pair] for pair in found.changed]
    rejected = sum(each.reason == "lookalike" for each in changed)
    revised = sum(each.status == "verified" for each in changed)
    deciding = tuple((first, second) for first, second in found.deciding_pairs)
    return Unfolding(found.outcome, rejected, revised, found.doubtful_images, deciding, found.moving)
