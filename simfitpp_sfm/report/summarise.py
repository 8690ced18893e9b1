"""Turn the stage's working data into a `Result`."""

import platform
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import numpy as np

from ..findings import CONFIG_NAMES, RESIDUAL_BINS, PairResult
from ..io.colmap.database_scene import StoredGeometry
from ..options import Options
from ..result import Result
from ..scene import Scene
from ..threshold.scene import SceneThreshold
from ..two_view.verdict import Verdict
from ..version import __version__
from ..view_graph.forecast import view_graph


@cache
def _versions() -> dict[str, str]:
    import pycolmap  # several distributions provide it

    found = {"simfitpp-sfm": __version__, "python": platform.python_version(), "pycolmap": pycolmap.__version__}
    for name in ("poselib", "numpy", "scipy", "h5py", "numba"):
        try:
            found[name] = version(name)
        except PackageNotFoundError:
            found[name] = "unknown"
    return found


def _residual_counts(threshold: SceneThreshold) -> tuple[int, ...]:
    taught = (each for each in threshold.estimates.values() if each.residuals_px is not None)
    relative = np.concatenate([np.empty(0), *(each.residuals_px / each.threshold_px for each in taught)])  # type: ignore[operator]
    return tuple(
        np.bincount(
            (relative * RESIDUAL_BINS).astype(int).clip(max=RESIDUAL_BINS - 1), minlength=RESIDUAL_BINS
        ).tolist()
    )


def _outcome(verdict: Verdict | None, stored: StoredGeometry | None) -> dict[str, Any]:
    if verdict:
        return {
            "status": "rejected" if verdict.reason else "verified",
            "inliers": verdict.num_inliers,
            "config": CONFIG_NAMES[verdict.config],
            "reason": verdict.reason,
            "threshold_px": verdict.threshold_px,
            "log10_false_alarms": verdict.log_false_alarms,
            "loop_error_deg": verdict.loop_error_deg,
        }
    if stored:
        config = CONFIG_NAMES[stored.config] if stored.config in range(len(CONFIG_NAMES)) else "undefined"
        return {"status": "kept", "inliers": stored.num_inliers, "config": config}
    return {"status": "unverified"}


def summarise(
    scene: Scene,
    threshold: SceneThreshold,
    options: Options,
    matches: Mapping[int, int],
    warnings: Sequence[str],
    verdicts: Mapping[int, Verdict] | None = None,
    stored: Mapping[int, StoredGeometry] | None = None,
) -> Result:
    names = tuple(image.name for image in scene.images)
    drawn = {pair: (place, each.threshold_px) for place, (pair, each) in enumerate(threshold.estimates.items())}
    pairs = []
    for index, (first, second) in enumerate(scene.pairs.tolist()):
        draw, taught = drawn.get(index, (None, None))
        outcome = _outcome((verdicts or {}).get(index), (stored or {}).get(index))
        pairs.append(
            PairResult(names[first], names[second], matches=matches.get(index), taught_px=taught, draw=draw, **outcome)
        )
    return Result(
        threshold_px=threshold.threshold_px,
        sigma_px=threshold.threshold_px / options.sigmas,
        source=threshold.source,
        interval_px=threshold.interval_px,
        bounds_px=threshold.bounds_px,
        rounding_px=threshold.rounding_px,
        warnings=(*threshold.warnings, *warnings),
        options=options.describe(),
        versions=dict(_versions()),
        images=names,
        pairs=tuple(pairs),
        residual_counts=_residual_counts(threshold),
        view_graph=None if verdicts is None else view_graph(scene, pairs, verdicts),
    )
