"""Estimated sigma over true sigma on synthetic pairs: the paper's two corrections, and what remains on small pairs.

Figures are geometric means over the trials, as the scene filter would take them.
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import poselib
from common import print_table

from simfitpp_sfm import estimate_pair_threshold
from simfitpp_sfm.geometry.poses import essential_of
from simfitpp_sfm.geometry.rays import view
from simfitpp_sfm.kernels.geometry import epipolar
from simfitpp_sfm.kernels.threshold.noise_scale import median_sigma
from simfitpp_sfm.scene import Array, MatchedPair
from simfitpp_sfm.synthetic import CAMERA, make_pair
from simfitpp_sfm.two_view.estimators import fit_matrix

SIGMA_PX = 0.5
VARIANTS = ("plain median", "split alone", "truncation alone", "both")
RATIOS = (1.0, 1.5, 2.5, 4.0, 8.0)


def mean(sigmas: Any) -> Array:
    return np.exp(np.nanmean(np.log(np.array(sigmas) / SIGMA_PX), axis=0))


def one_round(matches: int, outliers: float, ratio: float, seed: int) -> list[float]:
    """One PoseLib F at the threshold ratio x sigma, measured in each of the four ways."""
    views = view(MatchedPair(make_pair(matches, SIGMA_PX, outliers, seed)[0], CAMERA, CAMERA, 0))
    threshold = ratio * SIGMA_PX
    residuals = []
    for fitted, measured in ((matches, slice(None)), (matches // 2, slice(matches // 2, None))):
        matrix = fit_matrix("poselib-f", views.take(np.arange(fitted)), threshold, 500, seed)
        residuals.append(np.empty(0) if matrix is None else epipolar.squared_errors(views.rays, matrix)[measured])
    return [median_sigma(squared, threshold, corrected) for corrected in (False, True) for squared in residuals]


@dataclass(frozen=True)
class Oracle:
    """An estimator that knows the true F, and so which matches are true. It returns F, or fits one to those."""

    truth: Array
    refit: bool
    essential = False

    def fit(self, points1: Array, points2: Array, threshold: float, iterations: int, seed: int) -> Array:
        views = view(MatchedPair(np.hstack([points1, points2]), CAMERA, CAMERA, 0))
        matrix = essential_of(self.truth)
        true = epipolar.squared_errors(views.rays, matrix) < (4 * SIGMA_PX) ** 2
        if not self.refit:
            return views.fundamental(matrix)
        least_squares = {"loss_type": "TRIVIAL"}
        return np.asarray(
            poselib.refine_fundamental(points1[true], points2[true], views.fundamental(matrix), least_squares)[0]
        )


CAUSES: dict[str, Callable[[Array], dict[str, Any]]] = {
    "as published (PoseLib F)": lambda truth: {},
    "with 5,000 RANSAC iterations": lambda truth: {"learning_iterations": 5000},
    "least squares on the true matches": lambda truth: {"estimator": Oracle(truth, True)},
    "the true F": lambda truth: {"estimator": Oracle(truth, False)},
    "our default, without its correction": lambda truth: {"method": "default", "small_pair_correction": False},
    "our default": lambda truth: {"method": "default"},
}


def whole_method(options: Callable[[Array], dict[str, Any]], matches: int, seed: int) -> float:
    pixels, truth = make_pair(matches, SIGMA_PX, 0.5, seed)
    found = estimate_pair_threshold(
        pixels[:, :2], pixels[:, 2:], seed=seed, initial_threshold_px=2.576 * SIGMA_PX, **options(truth)
    )
    return found.sigma_px if found.success else np.nan


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=100)
    parser.add_argument("--matches", nargs="+", type=int, default=[100, 300, 1000, 2000])
    args = parser.parse_args()
    seeds = range(args.trials)
    for outliers in (0.0, 0.5):
        rows = []
        for matches in args.matches:
            columns = [mean([one_round(matches, outliers, ratio, seed) for seed in seeds]) for ratio in RATIOS]
            rows += [[matches, name, *(f"{column[k]:.2f}" for column in columns)] for k, name in enumerate(VARIANTS)]
        print_table(
            f"One round, {outliers:.0%} outliers, by threshold / sigma", ["Matches", "Estimator", *RATIOS], rows
        )
    rows = [
        [name, *(f"{mean([whole_method(options, matches, seed) for seed in seeds]):.3f}" for matches in args.matches)]
        for name, options in CAUSES.items()
    ]
    print_table("All rounds from the true threshold, 50% outliers, by matches", ["Model", *args.matches], rows)


if __name__ == "__main__":
    main()
