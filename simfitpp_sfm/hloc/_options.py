"""From hloc's arguments to this package's settings."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pycolmap

from ..io.colmap.native import as_options
from ..options import FEWEST_MATCHES
from ..results.findings import USED_INLIERS
from ..settings import Settings


def mapper_overrides(given: Any, name: str = "mapper_options") -> dict[str, Any]:
    """What a dictionary sets, or where an options object differs from pycolmap's defaults."""
    kind = pycolmap.IncrementalPipelineOptions
    checked = as_options(kind, given, name)
    return _differences(checked.todict(), kind().todict()) if isinstance(given, kind) else dict(given or {})


def _differences(values: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: _differences(value, defaults[key]) if isinstance(value, dict) else value
        for key, value in values.items()
        if value != defaults[key]
    }


def settings_for(keywords: Mapping[str, Any], overrides: Mapping[str, Any], *, known_poses: bool = False) -> Settings:
    """Pairs that the mapper is told to use, however small, are not rejected for their size.

    A model needs some matches to be fitted to; under known poses one match can be judged.
    """
    rest = dict(keywords)
    report = rest.pop("report", None)
    settings = Settings.from_keywords(rest, report=report)
    wanted = overrides.get("min_num_matches", USED_INLIERS)
    if "min_inliers" in keywords or wanted >= USED_INLIERS:
        return settings
    fewest = max(wanted, 1 if known_poses else FEWEST_MATCHES)
    return replace(settings, options=replace(settings.options, min_inliers=fewest))


def with_given_cameras(settings: Settings) -> Settings:
    return replace(settings, options=replace(settings.options, learn_lens=False))
