"""From a first hypothesis to a finished epipolar matrix and its dominant plane."""

import math

import numpy as np

from . import chance, epipolar, homography, parallax, seven_point
from .base import (
    Array,
    Mat,
    draw,
    from_flat,
    generator,
    inline,
    kernel,
    load,
    long_kernel,
    pasted,
    select,
    store,
    under,
)
from .epipolar import LOSS_CUTOFF, LOSS_SCALE
from .search import search

RESTARTS = 6


@pasted
def _polish(rays: Array, m: Mat, threshold: float, iterations: int) -> Mat:
    return epipolar.polish(rays, m, LOSS_SCALE * threshold, LOSS_CUTOFF * threshold, iterations, essential=False)


@inline
def _better(rays: Array, m: Mat, other: Mat, threshold: float) -> Mat:
    scale, cutoff = LOSS_SCALE * threshold, LOSS_CUTOFF * threshold
    return other if epipolar.loss(rays, other, scale, cutoff) < epipolar.loss(rays, m, scale, cutoff) else m


@kernel
def _restart(rays: Array, m: Mat, threshold: float, state: Array) -> Mat:
    """Refine from fresh samples of the matches near the model: with little parallax the loss has many minima."""
    near = under(epipolar.squared_errors(rays, store(m)), (LOSS_CUTOFF * threshold) ** 2)
    if len(near) < 10:
        return m
    draw(state, near, len(near), min(len(near), 192))
    few = select(rays, near[:192])
    pool, work, solutions = np.arange(few.shape[1]), np.empty((9, 12)), np.empty((3, 9))
    for _ in range(RESTARTS):
        start, best_score = m, 0.0
        for _ in range(4):
            draw(state, pool, len(pool), 7)
            for k in range(seven_point.solve(few, pool, work, solutions)):
                score = epipolar.support(few, from_flat(solutions[k]), 2 * threshold, 0, len(pool))
                if score > best_score:
                    start, best_score = from_flat(solutions[k]), score
        m = _better(rays, m, _polish(few, start, threshold, 5), threshold)
    return m


@kernel
def find_plane(rays: Array, errors: Array, threshold: float, plane_threshold: float, seed: int) -> tuple[Array, Array]:
    """The homography that dominates the epipolar inliers, and every match's squared distance to it."""
    plane = homography.dominant_plane(rays, under(errors, threshold**2), plane_threshold, generator(seed))
    return plane, homography.squared_errors(rays, plane)


@kernel
def improve(rays: Array, matrix: Array, threshold: float, plane_threshold: float, seed: int) -> Array:
    """Refine a hypothesis. One drawn from a dominant plane fits it whatever its epipole, so look off the plane too."""
    state = generator(seed)
    m = _polish(rays, load(matrix), threshold, 3)
    plane, plane_errors = find_plane(rays, epipolar.squared_errors(rays, store(m)), threshold, plane_threshold, seed)
    off_plane = parallax.beyond(plane_errors, 2 * plane_threshold)
    if len(off_plane) > 2:
        start = parallax.through_plane(rays, plane, off_plane, 1.5 * threshold, state)
        if math.isfinite(start[0, 0]):
            m = _better(rays, m, _polish(rays, load(start), threshold, 6), threshold)
    return store(_polish(rays, _restart(rays, m, threshold, state), threshold, 20))


@long_kernel
def examine(
    rays: Array, pixels: Array, matrix: Array, threshold: float, plane_threshold: float, seed: int
) -> tuple[Array, Array, Array, Array, float]:
    """The matrix, its squared errors, its dominant plane, the squared errors to that, and its log false alarms."""
    errors = epipolar.squared_errors(rays, matrix)
    plane, plane_errors = find_plane(rays, errors, threshold, plane_threshold, seed)
    return matrix, errors, plane, plane_errors, chance.false_alarms(rays, pixels, matrix, errors, threshold, 7)


@long_kernel
def screen(
    rays: Array, pixels: Array, threshold: float, plane_threshold: float, most_samples: int, seed: int
) -> tuple[Array, Array, Array, Array, float]:
    """Search, improve and examine in one call."""
    matrix = search(rays, pixels, threshold, most_samples, seed)
    if math.isfinite(matrix[0, 0]):
        matrix = improve(rays, matrix, threshold, plane_threshold, seed + 1)
    return examine(rays, pixels, matrix, threshold, plane_threshold, seed)
