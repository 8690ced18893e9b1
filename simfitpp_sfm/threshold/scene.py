"""Decide a scene's threshold from the filter's outcome, and say how far it can be trusted."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..errors import count
from ..options import Options
from ..scene import Array, Pair, Scene, load_pair, pair_names, pair_seed
from . import published, resolution
from .estimate import Bounds, Estimate
from .measure import FEWEST_INLIERS, LEAST_SHARE
from .multi import SceneFilter, filter_scene
from .teaching import teach

FALLBACK_PX = 4.0  # COLMAP's default
LOOSE_INTERVAL = 1.2  # warn beyond 20%
VERIFIED_GROSS_SHARE = 0.003  # the best matchers still leave a few percent of gross errors

Task = tuple[Pair, float, Bounds, Options, bool]
# Runs `estimate_pair` on the task of each pair; the name identifies the results in a checkpoint.
Runner = Callable[[str, Sequence[int], Callable[[int], Task]], dict[int, Estimate]]


@dataclass(frozen=True)
class SceneThreshold:
    threshold_px: float
    source: str  # "learned", "fixed", "bound" or "fallback"
    bounds_px: Bounds
    pair_thresholds_px: Array  # (P,)
    interval_px: Bounds | None = None
    rounding_px: float = 0.0
    estimates: dict[int, Estimate] = field(default_factory=dict)  # in the order drawn, and in the scene's scale
    warnings: tuple[str, ...] = ()


def estimate_pair(pair: Pair, start_px: float, bounds: Bounds, options: Options, start_is_guess: bool) -> Estimate:
    if options.method == "default":
        return teach(pair, start_px, bounds, options, start_is_guess)
    return (published.simfit if options.method == "simfit" else published.simfitpp)(pair, start_px, bounds, options)


def learn(scene: Scene, matches: Mapping[int, int], options: Options, run: Runner) -> SceneThreshold:
    """The threshold, from the pairs whose numbers of raw matches are given."""
    side = float(np.median([image.camera.side for image in scene.images]))
    bounds, scales = resolution.bounds_for(side, options), resolution.pair_scales(scene, options)
    mixed = _mixed_resolutions(scene, options)
    if options.threshold_px is not None:
        return SceneThreshold(options.threshold_px, "fixed", bounds, options.threshold_px * scales, warnings=mixed)

    def estimate(pairs: Sequence[int], start_px: float, is_guess: bool) -> Iterator[Estimate]:
        def task(pair: int) -> Task:
            scale = float(scales[pair])
            scaled = bounds[0] * scale, bounds[1] * scale
            return load_pair(scene, pair, options.seed), start_px * scale, scaled, options, is_guess

        found = run(f"{'warm up' if is_guess else 'learn'} from {start_px!r}", pairs, task)
        return (_rescaled(each, float(scales[pair])) for pair, each in found.items())

    fewest = FEWEST_INLIERS if options.method == "default" else 0
    candidates = [pair for pair, number in matches.items() if number >= fewest]
    order = sorted(candidates, key=lambda pair: pair_seed(options.seed, *pair_names(scene, pair)))
    guess = resolution.start_for(side, bounds, options)
    outcome = filter_scene(order, estimate, guess, options)
    usable = [pair for pair, each in outcome.estimates.items() if each.threshold_px or each.beyond]
    rounding = resolution.scene_rounding(scene, (usable or order or list(matches))[:1])
    threshold, source, warnings = _decide(outcome, bounds, options.sigmas * rounding, options)
    per_pair = threshold * scales
    if options.method in ("pair", "simfit"):  # as in the paper, a pair without an estimate keeps the guess
        per_pair[order] = [outcome.estimates[pair].threshold_px or guess for pair in order] * scales[order]
    interval = outcome.mean.interval if source == "learned" else None
    notes = (*warnings, *_looks_verified(outcome), *mixed)
    return SceneThreshold(threshold, source, bounds, per_pair, interval, rounding, outcome.estimates, notes)


def _rescaled(estimate: Estimate, scale: float) -> Estimate:
    if scale == 1 or estimate.threshold_px is None or estimate.residuals_px is None:
        return estimate
    return replace(estimate, threshold_px=estimate.threshold_px / scale, residuals_px=estimate.residuals_px / scale)


def _decide(outcome: SceneFilter, bounds: Bounds, floor_px: float, options: Options) -> tuple[float, str, list[str]]:
    mean, vetted = outcome.mean, options.method == "default"
    below, above = (sum(each.beyond == side for each in outcome.estimates.values()) for side in (-1, 1))
    beyond, bound, word, flag = (
        (below, bounds[0], "below the lower", "--min-threshold")
        if below > above
        else (above, bounds[1], "above the upper", "--max-threshold")
    )
    warnings = []
    if beyond > mean.count / 4:
        warnings.append(
            f"{count(beyond, 'pair')} gave a threshold {word} bound of {bound:.3g} px and could not count; "
            f"if that noise is real, move the bound with {flag}."
        )
    if mean.count:
        threshold, source = mean.value, "learned"
        if not mean.interval or mean.interval[1] > LOOSE_INTERVAL * mean.value:
            warnings.append(f"The threshold rests on {count(mean.count, 'pair')} and may be off by 20% or more.")
    elif beyond and vetted:
        threshold, source = bound, "bound"
    else:
        threshold, source = FALLBACK_PX, "fallback"
        need = f" (at least {FEWEST_INLIERS} moving inliers, and {LEAST_SHARE:.0%} of its matches)" if vetted else ""
        warnings.append(
            f"No pair overlaps enough to measure noise{need}, so nothing was learned. "
            f"The fallback is {FALLBACK_PX:g} px; set another with --threshold."
        )
    if vetted and threshold < floor_px:
        threshold, source = floor_px, "bound" if source == "learned" else source
        warnings.append(
            f"The keypoints are rounded (float16 or a grid), so the threshold is raised to the bound of "
            f"{floor_px:.3g} px that rounding alone explains. Store them as float32 or refine them to go lower."
        )
    return threshold, source, warnings


def _looks_verified(outcome: SceneFilter) -> tuple[str, ...]:
    shares = [each.gross_share for each in outcome.estimates.values() if each.gross_share is not None]
    if not shares or sum(shares) / len(shares) > VERIFIED_GROSS_SHARE:
        return ()
    return (
        "The matches hold almost no outliers, so they look already verified. An earlier threshold cuts off the "
        "residuals and biases this one low; use the raw matches if you have them.",
    )


def _mixed_resolutions(scene: Scene, options: Options) -> tuple[str, ...]:
    scales, basis = resolution.image_scales(scene.images)
    ratio = scales.max() / scales.min()
    if ratio < resolution.MIXED_RATIO or options.scale_per_pair:
        return ()
    return (f"The {basis} differ by a factor of {ratio:.1f}, so one threshold fits badly; try --scale-per-pair.",)
