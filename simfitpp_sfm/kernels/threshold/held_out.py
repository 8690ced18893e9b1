"""The default method's inner loops: rounds of SIMFIT++ (Edstedt, 2025) that all start from one model."""

import math
from typing import Any

import numpy as np

from ...columns import Column, Records
from ..algebra import Array, Mat, load, put
from ..arrays import (
    at_least,
    count_under,
    counting,
    generator,
    scaled,
    select,
    select_pixels,
    some,
    thinned,
    under,
)
from ..compiling import inline, kernel, long_kernel
from ..geometry import epipolar
from ..geometry.unprojection import HEIGHT_PX, WIDTH_PX, pair_rays
from ..two_view import a_contrario, degeneracy, local_optimisation
from ..two_view.ransac import best_hypothesis
from .noise_scale import median_sigma

FREEDOM = 7  # of the rank-2 matrix that is fitted
FEWEST_INLIERS = 40  # half of them must fit seven parameters, and the other half give a usable median
LEAST_SHARE = 0.3  # look-alikes and patches of chance matches seldom explain this much of a pair
MOST_RING = 0.25  # matches between one and two thresholds, per inlier: 0.01 for Gaussian noise, 1 for chance
ABOVE_CHANCE = 4  # the share of inliers over the share of wrongly paired matches that fit
SLOW = 3.0  # thresholds; a match that moves less barely moves
SEARCH_MATCHES = 256  # a first model needs few, since a pair that counts has many inliers
FEW_STATIONARY = 0.02  # of the matches: leaving out so few cannot bias a median
# Real keypoints differ in their noise. Where few matches barely fix the model, it can fit the precise half of them
# tightly, and the median under a threshold that cuts off the others then confirms that threshold. So the first model
# and threshold come from a window of this many thresholds, and every fit sees as far.
WINDOW = 2.0
SIDE_PER_STATIONARY = 2000  # a match that moves by less than this fraction of the image side is always stationary
_MOST_SETTLING_STEPS = 12  # a limit on the work where the threshold keeps moving
_SETTLED_CHANGE = 0.03  # a relative change of the threshold that is small beside the estimate's own error


class Measurements(Records):
    """For each pair, its settings beside its problem, whose threshold is where it starts; and then what was found."""

    train_fraction = Column("f8")
    ftol = Column("f8")
    low = Column("f8")  # the bounds
    high = Column("f8")
    scene_threshold = Column("f8")
    most_matches = Column("i8")
    rounds = Column("i8")  # with none, its matrix is improved instead
    corrects = Column("?")  # for the error of the fitted model
    must_move = Column("?")
    refits = Column("?")  # else its matrix is that of a known pose
    slow = Column("?")  # as in `Estimate`
    matrix = Column("f8", 3, 3)  # to start from, unless the problem asks for a search
    threshold = Column("f8")  # NaN unless it overlaps clearly, and some round counts
    rounds_done = Column("i8")


@long_kernel
def measure_batch(problems: Array, pixels: Array, foreign: Array, jobs: Array, estimates: Array, errors: Array) -> None:
    """`estimates` (P, rounds) gets each round's own, and `errors` (M,) the squared residuals of the last."""
    for p in range(len(problems)):
        problem, job = problems[p], jobs[p]
        own = pixels[problem.start : problem.stop]
        used = a_contrario.without_repeats(own, thinned(counting(len(own)), job.most_matches))
        stationary_px = max(
            problem.threshold, max(problem.cameras[0, WIDTH_PX], problem.cameras[0, HEIGHT_PX]) / SIDE_PER_STATIONARY
        )
        motions = degeneracy.motions(select_pixels(own, used))
        chosen = moving_matches(motions, stationary_px, job.must_move)
        for k in range(len(chosen)):
            chosen[k] = used[chosen[k]]
        if len(chosen) >= FEWEST_INLIERS:
            rays = select(pair_rays(own, problem.cameras, problem.calibrated, foreign, problem.start), chosen)
            squared = _measure(problem, rays, select_pixels(own, chosen), job, estimates[p])
            for k in range(len(squared)):
                errors[problem.start + chosen[k]] = squared[k]
        slow = under(motions, (SLOW * stationary_px) ** 2)
        if not job.rounds_done and len(slow) >= max(float(FEWEST_INLIERS), LEAST_SHARE * len(used)):
            job.slow = not degeneracy.is_overlay(select_pixels(own, used), slow, problem.cameras)


@kernel
def moving_matches(motions: Array, stationary_px: float, must_move: bool) -> Array:
    """Duplicate frames and overlays repeat their keypoints almost exactly, so their residuals are not the scene's.

    A cut through the midst of slow matches would select them by their noise, so they all stay or all go.
    """
    stationary, slow = count_under(motions, stationary_px**2), count_under(motions, (SLOW * stationary_px) ** 2)
    # Where many more matches are slow than stationary, these are just the slow end of the scene's motion.
    if not must_move or (stationary > FEW_STATIONARY * len(motions) and slow > 2 * stationary):
        return counting(len(motions))
    return at_least(
        motions, (SLOW * stationary_px if stationary > FEW_STATIONARY * len(motions) else stationary_px) ** 2
    )


@inline
def _measure(problem: Any, rays: Array, pixels: Array, job: Any, estimates: Array) -> Array:
    m = load(job.matrix)
    if problem.searches:
        few = thinned(counting(len(pixels)), SEARCH_MATCHES)
        m = best_hypothesis(
            select(rays, few), select_pixels(pixels, few), problem.threshold, problem.max_iterations, problem.seed
        )
    m, window = settle(rays, m, WINDOW * problem.threshold, problem.sigmas, job.low / 2, job.refits)
    threshold = max(_in_sample(epipolar.errors_under(rays, m), window, problem.sigmas, job.refits), job.low / 2)
    if not overlaps_clearly(rays, pixels, m, threshold, job.scene_threshold, job.must_move):
        return np.empty(0)
    job.threshold = threshold
    if not job.rounds:
        m = local_optimisation.improve(
            rays, m, threshold, threshold * problem.homography_threshold / problem.threshold, problem.seed
        )
        put(job.matrix, m)
    elif job.refits:
        job.threshold = window
        return held_out_rounds(rays, m, problem.sigmas, problem.seed, job, estimates)
    else:
        estimates[0], job.rounds_done = threshold, 1
    return epipolar.errors_under(rays, m)


@kernel
def _in_sample(squared: Array, window: float, sigmas: float, fitted: bool) -> float:
    """The threshold from the residuals within a window. A model that was fitted to them has absorbed some noise."""
    freedom = FREEDOM * fitted
    absorbed = math.sqrt(1 + freedom / max(count_under(squared, window**2) - FREEDOM, FREEDOM))
    return sigmas * median_sigma(squared, window, True) * absorbed


@kernel
def settle(rays: Array, m: Mat, threshold: float, sigmas: float, lowest: float, refit: bool) -> tuple[Mat, float]:
    """Alternate refining and measuring on all matches until the threshold stands still, whatever it started at."""
    for _ in range(_MOST_SETTLING_STEPS):
        if refit:
            m = epipolar.polish(rays, m, threshold, WINDOW * threshold, 2, False)
        measured = _in_sample(epipolar.errors_under(rays, m), WINDOW * threshold, sigmas, refit)
        if not measured > lowest:
            return m, lowest if measured >= 0 else math.nan
        change, threshold = abs(measured / threshold - 1), measured
        if change < _SETTLED_CHANGE:
            break
    return m, threshold


@kernel
def held_out_rounds(rays: Array, m: Mat, sigmas: float, seed: int, job: Any, estimates: Array) -> Array:
    """Replace the job's threshold by the bounded mean of the rounds, and return the last one's squared residuals.

    Every round truncates at the job's threshold: the median of a small half is too noisy to be fed back.
    """
    state, n, threshold, mean = generator(seed), rays.shape[1], job.threshold, 0.0
    split, kept, squared, inflation = int(n * job.train_fraction), 0, np.empty(0), 1.0
    for done in range(job.rounds):
        order = some(state, counting(n), n)
        train = select(rays, order[:split])
        fitted = epipolar.polish(train, m, threshold, WINDOW * threshold, 4, False)
        squared = epipolar.errors_under(select(rays, order[split:]), fitted)
        if job.corrects:
            # A held-out residual also carries the error of the model, fitted to n inliers with p parameters.
            # For least squares its variance is sigma^2 (1 + p / (n - p - 1)).
            inliers = count_under(epipolar.errors_under(train, fitted), threshold**2)
            inflation = math.sqrt(1 + FREEDOM / max(inliers - FREEDOM - 1, FREEDOM))
        estimate = sigmas * median_sigma(squared, threshold * inflation, True) / inflation
        estimates[done], job.rounds_done = estimate, done + 1
        if job.low <= estimate <= job.high:
            kept += 1
            change = (estimate - mean) / kept
            mean += change
            if kept > 1 and abs(change) < job.ftol:
                break
    job.threshold = mean if kept else math.nan
    return scaled(squared, inflation**-2)


@kernel
def overlaps_clearly(
    rays: Array, pixels: Array, m: Mat, threshold: float, scene_threshold: float, must_move: bool
) -> bool:
    """Whether the inliers at the pair's own threshold are many, stand out from their surroundings, and move.

    A false pair explains many matches too, once its threshold has run away upwards. So the share must stand well
    above chance, and the inliers must suffice within twice the scene's threshold.
    """
    errors, motions, slow = epipolar.errors_under(rays, m), degeneracy.motions(pixels), 0
    inliers = count_under(errors, threshold**2)
    ring = count_under(errors, 4 * threshold**2) - inliers
    for i in range(len(errors) if must_move else 0):
        slow += (errors[i] < threshold**2) & (2 * motions[i] < (SLOW * threshold) ** 2)
    return (
        inliers >= 2 * slow
        and MOST_RING * inliers >= ring
        and count_under(errors, min(threshold, 2 * scene_threshold) ** 2)
        >= max(FEWEST_INLIERS, LEAST_SHARE * len(errors))
        and inliers
        >= ABOVE_CHANCE * a_contrario.chance_of_fit(rays, pixels, m, threshold, a_contrario.ROUGH_TRIALS) * len(errors)
    )
