"""Turn the stage's working data into a `Result`."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from operator import itemgetter
from typing import Any

import numpy as np

from ..diagnostics.forecast import forecast
from ..disambiguation.disambiguate import Disambiguation
from ..geometry.graphs import spanning_forest
from ..io.colmap.database import Database
from ..io.colmap.database_scene import DatabaseScene
from ..io.colmap.stored import StoredGeometry, read_used
from ..options import Options
from ..scene import Array, ImagePair, Scene
from ..threshold.estimate import SceneThreshold
from ..two_view.quantised_residuals import InlierBounds
from ..two_view.records import ACCEPTED, LOOKALIKE, REASONS
from ..two_view.table import GeometryTable
from ..version import library_versions
from .findings import CONFIG_NAMES, RESIDUAL_BINS, USED_INLIERS, Connections, PairResult, Unfolding
from .result import Result


def _residual_counts(threshold: SceneThreshold) -> tuple[int, ...]:
    taught = (each for each in threshold.estimates.values() if each.residuals_px is not None)
    relative = np.concatenate([np.empty(0), *(each.residuals_px / each.threshold_px for each in taught)])  # type: ignore[operator]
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
    """Column by column, since there may be a million."""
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


def _as_kept(outcome: PairResult, stored: StoredGeometry) -> PairResult:
    config = CONFIG_NAMES[stored.config] if stored.config in range(len(CONFIG_NAMES)) else "undefined"
    return replace(outcome, status="kept", inliers=stored.num_inliers, config=config)


def connections(database: Database) -> Connections:
    ids, inliers = read_used(database, USED_INLIERS)
    images, endpoints = np.unique(ids, return_inverse=True)
    components = spanning_forest(endpoints.reshape(-1, 2), len(images))[1]
    return Connections(len(inliers), int(inliers.sum()), int(np.bincount(components).max(initial=1)))


def summarise_learning(scene: Scene, threshold: SceneThreshold, options: Options, warnings: Sequence[str]) -> Result:
    return _result(scene, threshold, options, warnings, _learning_outcomes(scene, threshold, scene.num_matches))


def summarise_verification(
    scene: DatabaseScene,
    threshold: SceneThreshold,
    options: Options,
    warnings: Sequence[str],
    judged: GeometryTable,
    written: GeometryTable,
    disambiguation: Disambiguation | None,
    bounds: InlierBounds | None,
) -> Result:
    """The result lists the scene's pairs, and every other pair that holds inliers."""
    listed = scene.num_matches.keys() | {pair for pair, stored in scene.stored.items() if stored.num_inliers}
    outcomes = _verified_outcomes(scene, threshold, written)
    if kept := _learning_outcomes(scene, threshold, listed - outcomes.keys()):
        outcomes |= {pair: _as_kept(outcome, scene.stored[pair]) for pair, outcome in kept.items()}
        outcomes = dict(sorted(outcomes.items()))
    for pair in scene.inliers_only:
        outcomes[pair] = replace(outcomes[pair], matches=None)
    result = _result(scene, threshold, options, warnings, outcomes)
    return replace(
        result,
        view_graph=forecast(scene, outcomes, judged, options.sigmas),
        replaced=len(scene.stored.keys() & written.pairs),
        inlier_bound_px=threshold.threshold_px * (bounds.likely if bounds else 1),
        unfolding=disambiguation and _unfolding(disambiguation, written),
    )


def _unfolding(disambiguation: Disambiguation, written: GeometryTable) -> Unfolding:
    reasons = written.records.reason[written.rows(pair for pair in disambiguation.changed if pair in written)].tolist()
    return Unfolding(
        disambiguation.outcome, reasons.count(LOOKALIKE), reasons.count(ACCEPTED), disambiguation.doubtful_images
    )


def _result(
    scene: Scene,
    threshold: SceneThreshold,
    options: Options,
    warnings: Sequence[str],
    outcomes: Mapping[ImagePair, PairResult],
) -> Result:
    return Result(
        threshold_px=threshold.threshold_px,
        sigma_px=threshold.threshold_px / options.sigmas,
        source=threshold.source,
        interval_px=threshold.interval_px,
        bounds_px=(threshold.bounds_px.low, threshold.bounds_px.high),
        rounding_px=threshold.rounding_px,
        warnings=(*threshold.warnings, *warnings),
        options=options.describe(),
        versions=dict(library_versions()),
        images=tuple(scene.images),
        pairs=tuple(outcomes.values()),
        residual_counts=_residual_counts(threshold),
    )
