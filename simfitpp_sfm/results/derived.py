"""Findings that follow from a `Result` alone, for the report to put into words and pictures."""

import math

from .findings import Findings, PairResult, ViewGraph

SAME_NOISE = 2.0  # a factor on the threshold. A pair that is further off loses many matches, or lets in wrong ones


def lookalikes(result: Findings) -> list[PairResult]:
    """The pairs that were rejected as look-alikes, the strongest first."""
    found = (pair for pair in result.pairs if pair.reason == "lookalike")
    return sorted(found, key=lambda pair: pair.log10_false_alarms or 0)


def other_rejections(result: Findings) -> list[PairResult]:
    """The pairs that were rejected as too weak, the nearest misses first."""
    found = (p for p in result.pairs if p.reason not in (None, "lookalike", "few_matches"))
    return sorted(found, key=lambda pair: math.inf if pair.log10_false_alarms is None else pair.log10_false_alarms)


def unplaced_images(result: Findings, graph: ViewGraph) -> set[str]:
    if result.mapped:
        return set(result.mapped.left_out)
    apart = (image for part in graph.components[1:] for image in part)
    return set(result.names(apart if graph.unlikely_images is None else graph.unlikely_images))


def point_error_px(result: Findings) -> float:
    """The distance that a share alpha of two-dimensional errors stays within."""
    return result.sigma_px * math.sqrt(-2 * math.log(1 - result.options["alpha"]))


def needs_global_mapper(result: Findings) -> bool:
    """Whether the incremental mapper has left out images that are connected, or is likely to."""
    graph, mapped = result.view_graph, result.mapped
    if not graph or (mapped and mapped.mapper == "global"):
        return False
    reached = mapped.registered_images if mapped else len(result.images) - len(graph.unlikely_images or ())
    return reached < len(graph.components[0])


def threshold_uncertainty(result: Findings) -> float:
    """How far the 95% interval reaches above the threshold, as a share of it. Without an interval it is 1."""
    return result.interval_px[1] / result.threshold_px - 1 if result.interval_px else 1.0


def share_with_scene_noise(result: Findings) -> float:
    """The share of the measured pairs whose own threshold is near the scene's. There must be at least one."""
    own, scene = result.taught_px, result.threshold_px
    return sum(scene / SAME_NOISE < each < scene * SAME_NOISE for each in own) / len(own)
