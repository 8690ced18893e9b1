"""Learn a scene's threshold from its sampled pairs with SIMFIT++, and say how far it can be trusted."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..errors import count
from ..kernels.threshold.held_out import FEWEST_INLIERS, LEAST_SHARE
from ..options import Options
from ..scene import Array, ImagePair, has_known_poses, in_random_order
from ..step import Changes, State
from ..two_view.batch import BatchTask, Codec, PairBatch
from . import published, resolution
from .default_method import estimate_default
from .estimate import Bounds, Estimate, Estimates, SceneThreshold
from .multi import SceneFilter, filter_scene

FALLBACK_PX = 4.0  # COLMAP's default
MOSTLY_SLOW = 0.8  # pauses in a video must not set the threshold for weak pairs that do move
LOOSE_INTERVAL = 1.2  # warn beyond 20%
VERIFIED_GROSS_SHARE = 0.003  # the best matchers still leave a few percent of gross errors

_CODEC = Codec(lambda found: list(map(Estimate.to_json, found)), lambda lines: list(map(Estimate.from_json, lines)))
BEYOND_SHARE = 0.25  # of the pairs that count; warn if more than so many lie beyond a bound


class _Decision(NamedTuple):
    threshold_px: float
    source: str
    warnings: list[str]


def estimate_batch(
    batch: PairBatch,
    start_px: float,
    bounds: Bounds,
    options: Options,
    *,
    scales: Array,
    start_is_guess: bool,
    must_move: bool = True,
) -> list[Estimate]:
    """The start, the bounds and the results are in the scene's scale, and each pair's own is `scales` times that."""
    starts_px, bounds_px = start_px * scales, np.outer(scales, bounds)
    if options.method == "default":
        found = estimate_default(
            batch, starts_px, bounds_px, options, start_is_guess=start_is_guess, must_move=must_move
        )
    else:
        method = published.simfit if options.method == "simfit" else published.simfitpp
        own = enumerate(starts_px.tolist())
        found = [method(batch.pair(index), start, Bounds(*bounds_px[index]), options) for index, start in own]
    return list(map(_rescaled, found, scales.tolist()))


def learn_scene_threshold(state: State) -> Changes:
    title = "Learning" if state.options.threshold_px is None else None
    with state.workers.counting(title, len(state.plan.sampled_pairs)) as count_done:
        threshold, warnings = _learn(state, count_done)
    return Changes(threshold=threshold, warnings=warnings)


def _learn(state: State, count_done: Callable[[int], object]) -> tuple[SceneThreshold, Sequence[str]]:
    """A threshold for each of the scene's pairs, and the warnings about it."""
    scene, options, sampled_pairs = state.scene, state.options, state.plan.sampled_pairs
    side = float(np.median([image.camera.side for image in scene.images.values()]))
    bounds, image_scales = resolution.bounds_for(side, options), resolution.image_scales(scene.images)
    mixed = _mixed_resolutions(image_scales, options)

    def scales_of(pairs: Collection[ImagePair]) -> Array:
        if not options.scale_per_pair:
            return np.ones(len(pairs))
        return np.array([resolution.pair_scale(scene, image_scales, pair) for pair in pairs])

    def per_pair(thresholds_px: Array | float) -> dict[ImagePair, float]:
        return dict(zip(scene.num_matches, (thresholds_px * scales_of(scene.num_matches)).tolist(), strict=True))

    if options.threshold_px is not None:
        return SceneThreshold(options.threshold_px, "fixed", bounds, per_pair(options.threshold_px)), mixed

    def estimate(
        pairs: Sequence[ImagePair], start_px: float, *, start_is_guess: bool, must_move: bool = True
    ) -> Estimates:
        def task(some: Sequence[ImagePair]) -> BatchTask:
            arguments = dict(start_px=start_px, bounds=bounds, options=options, scales=scales_of(some))
            arguments |= dict(start_is_guess=start_is_guess, must_move=must_move)
            return BatchTask(estimate_batch, PairBatch.load(scene, some, options.seed), arguments)

        name = f"{'warm up' if start_is_guess else 'learn'} from {start_px!r}{'' if must_move else ', slow pairs too'}"
        found: Estimates = {}
        for batch, estimates in state.workers.run(pairs, task, (name, _CODEC)):
            found.update(zip(batch, estimates, strict=True))
            count_done(0 if start_is_guess else len(batch))
        return {pair: found[pair] for pair in pairs}

    fewest = FEWEST_INLIERS if options.method == "default" else 0
    candidates = [pair for pair in sampled_pairs if scene.num_matches[pair] >= fewest]
    order = in_random_order(candidates, options.seed)
    guess = resolution.start_for(side, bounds, options)
    outcome = filter_scene(order, estimate, guess, options)
    too_small = sum(options.min_inliers <= scene.num_matches[pair] < fewest for pair in sampled_pairs)
    if _is_slow(outcome, too_small / max(len(candidates), 1)):
        with_slow = filter_scene(order, partial(estimate, must_move=False), guess, options)
        # Both err downwards: repeated keypoints lack noise, and the pairs that seem to move are those that read low.
        if with_slow.mean.count and (not outcome.mean.count or with_slow.mean.value > outcome.mean.value):
            outcome = with_slow
    usable = [pair for pair, each in outcome.estimates.items() if each.threshold_px or each.beyond]
    rounding = resolution.pair_rounding(scene, next(iter(usable or order or scene.num_matches)))
    floor = options.sigmas * rounding if options.method == "default" else 0.0
    threshold, source, warnings = _decide(outcome, bounds, floor, guess, options, posed=has_known_poses(scene))
    own: Array | float = threshold
    if options.each_pair_alone:  # as in the paper, a pair without an estimate keeps the guess
        found = {pair: each.threshold_px or guess for pair, each in outcome.estimates.items()}
        own = np.array([found.get(pair, threshold) for pair in scene.num_matches])
    interval = outcome.mean.interval if source == "learned" else None
    notes = (*warnings, *_looks_verified(outcome), *mixed)
    return SceneThreshold(threshold, source, bounds, per_pair(own), interval, rounding, outcome.estimates), notes


def _is_slow(outcome: SceneFilter, undrawn_share: float) -> bool:
    """Whether most pairs give no estimate, and nearly all of those for lack of motion.

    `undrawn_share` is the number of pairs too small to be drawn, for each one that could be.
    """
    slow, drawn = sum(each.slow for each in outcome.estimates.values()), len(outcome.estimates)
    without_estimate = drawn * (1 + undrawn_share) - outcome.mean.count
    return slow > max(outcome.mean.count, MOSTLY_SLOW * without_estimate)


def _rescaled(estimate: Estimate, scale: float) -> Estimate:
    if scale == 1 or estimate.threshold_px is None or estimate.residuals_px is None:
        return estimate
    return replace(estimate, threshold_px=estimate.threshold_px / scale, residuals_px=estimate.residuals_px / scale)


def _decide(
    outcome: SceneFilter, bounds: Bounds, floor_px: float, guess_px: float, options: Options, *, posed: bool
) -> _Decision:
    mean, vetted = outcome.mean, options.method == "default"
    below, above = (sum(each.beyond == side for each in outcome.estimates.values()) for side in (-1, 1))
    beyond, bound, word, flag = (
        (below, bounds.low, "below the lower", "--min-threshold")
        if below > above
        else (above, bounds.high, "above the upper", "--max-threshold")
    )
    warnings = []
    if beyond > BEYOND_SHARE * mean.count:
        warnings.append(
            f"{count(beyond, 'pair')} gave a threshold {word} bound of {bound:.3g} px and could not count; "
            f"if that noise is real, move the bound with {flag}."
        )
    if mean.count:
        threshold, source = mean.value, "learned"
        if not mean.interval or mean.interval[1] > LOOSE_INTERVAL * mean.value:
            factor = mean.interval[1] / mean.value if mean.interval else math.inf
            error = f"about {factor - 1:.0%}" if factor < 2 else "a factor of two or more"
            warnings.append(
                f"The threshold rests on {count(mean.count, 'pair')} and may be off by {error}. "
                "Match more images that overlap well, or set it with --threshold."
            )
    elif beyond and vetted:
        threshold, source = bound, "bound"
    else:
        threshold, source = guess_px if options.each_pair_alone else FALLBACK_PX, "fallback"
        need = f" (at least {FEWEST_INLIERS} moving inliers, and {LEAST_SHARE:.0%} of its matches)" if vetted else ""
        fails = "fits the given poses well" if posed else "overlaps"
        cause = "No pair's noise lies within the bounds" if beyond else f"No pair {fails} enough to measure noise{need}"
        warnings.append(
            f"{cause}, so nothing was learned. "
            f"The fallback is {max(threshold, floor_px):.3g} px; set another with --threshold."
        )
    if threshold < floor_px:
        threshold, source = floor_px, "bound" if source == "learned" else source
        warnings.append(
            f"The keypoints are rounded (float16 or a grid), so the threshold is raised to the bound of "
            f"{floor_px:.3g} px that rounding alone explains. Store them as float32 or refine them to go lower."
        )
    return _Decision(threshold, source, warnings)


def _looks_verified(outcome: SceneFilter) -> tuple[str, ...]:
    """Warn if the matches hold almost no outliers.

    Only the noisier half of the pairs is asked, since a pair with a low estimate may have fitted only a part of its
    matches.
    """
    measured = sorted(
        (each.threshold_px, each.gross_share) for each in outcome.estimates.values() if each.gross_share is not None
    )
    shares = [share for _, share in measured[len(measured) // 2 :]]
    if not shares or sum(shares) / len(shares) > VERIFIED_GROSS_SHARE:
        return ()
    return (
        "The matches hold almost no outliers, so they look already verified. An earlier threshold cuts off the "
        "residuals and biases this one low; use the raw matches if you have them.",
    )


def _mixed_resolutions(scales: resolution.ImageScales, options: Options) -> tuple[str, ...]:
    ratio = max(scales.factors.values()) / min(scales.factors.values())
    if ratio < resolution.MIXED_RATIO or options.scale_per_pair:
        return ()
    return (
        f"The {scales.basis} differ by a factor of {ratio:.1f}, so one threshold fits badly; try --scale-per-pair.",
    )
