"""The report's sentences: a verdict on the threshold, and how to carry it into other tools."""

import math

from ..errors import count
from ..findings import Findings

# COLMAP's incremental mapper limits reprojection errors in pixels, whatever the noise.
MAPPER_LIMITS_PX = {
    "init_max_error": 4.0,
    "filter_max_reproj_error": 4.0,
    "tri_merge_max_reproj_error": 4.0,
    "tri_complete_max_reproj_error": 4.0,
    "abs_pose_max_error": 12.0,
}


def verdict(result: Findings) -> tuple[str, str]:
    """A tone ("good", "fair" or "poor") and a sentence."""
    if result.source == "fixed":
        return "fair", "This threshold was given, not learned."
    if result.source == "fallback":
        return "poor", "Nothing could be learned from this scene. The threshold is a fallback."
    if result.source == "bound":
        return "poor", "The noise lies outside what can be learned. The threshold is held at a bound."
    pairs = count(len(result.taught_px), "pair")
    if not result.interval_px:
        return "poor", "Only one pair taught this threshold, so its error is unknown."
    spread = result.interval_px[1] / result.threshold_px - 1
    if spread > 0.2:
        return "poor", f"This threshold is a rough figure: {pairs} fix it only to about {spread:.0%}."
    if spread > 0.1:
        return "fair", f"This threshold is usable but loose: {pairs} fix it to about {spread:.0%}."
    if result.warnings:
        return "fair", f"{pairs} fix this threshold to about {spread:.0%}, but read the warnings."
    return "good", f"You can rely on this threshold: {pairs} fix it to about {spread:.0%}."


def _point_error_px(result: Findings) -> float:
    """The distance that a share alpha of two-dimensional errors stays within."""
    return result.sigma_px * math.sqrt(-2 * math.log(1 - result.options["alpha"]))


def snippets(result: Findings) -> dict[str, str]:
    value, transfer = f"{result.threshold_px:.3g}", f"{math.sqrt(2) * _point_error_px(result):.3g}"
    return {
        "This package, without learning again": f"simfitpp-sfm verify --database database.db --threshold {value}",
        "COLMAP": f"colmap exhaustive_matcher --database_path database.db --TwoViewGeometry.max_error {value}",
        "pycolmap": f'pycolmap.verify_matches("database.db", "pairs.txt", {{"ransac": {{"max_error": {value}}}}})',
        "PoseLib (the second value is for homographies)": (
            f'ransac_options = {{"max_epipolar_error": {value}, "max_reproj_error": {transfer}}}'
        ),
    }


def mapper_advice(result: Findings) -> tuple[str, str | None]:
    """A sentence on the mapper's own limits, and options that widen them where they are too tight."""
    needed, limit = _point_error_px(result), min(MAPPER_LIMITS_PX.values())
    if result.source == "fallback":
        return "The noise is unknown, so the mapper's own pixel limits cannot be judged.", None
    fact = f"At this noise, true points are off by up to {needed:.2g} px, and the mapper's own limit is {limit:g} px"
    if needed <= limit:
        return f"{fact}: it can stay.", None
    flags = (f"--Mapper.{name} {value * needed / limit:.3g}" for name, value in MAPPER_LIMITS_PX.items())
    return f"{fact}: that looks too tight. Add these options to colmap mapper:", " ".join(flags)
