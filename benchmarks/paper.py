"""The paper's experiments: pose AUC for each method over the initial threshold, and the gap to the best fixed one.

Each method chooses thresholds; the final RANSAC then runs from scratch on all matches, with 500 iterations.

The best of seven noisy AUCs is too high, and on scenes of a few dozen pairs by much. So the gap is given twice: to that
best, as in the paper, and to the fixed threshold that is best under other RANSAC seeds.
"""

import argparse
import json
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path

import numpy as np
import pycolmap
from common import print_table
from matplotlib.figure import Figure
from posed_pairs import PairListScene, PosedPair, read_posebench, read_scene, without_calibration

from simfitpp_sfm.execution.pool import Threads
from simfitpp_sfm.execution.progress import Progress
from simfitpp_sfm.execution.work import Work
from simfitpp_sfm.geometry.rays import to_colmap, view
from simfitpp_sfm.kernels.geometry import epipolar
from simfitpp_sfm.options import Options
from simfitpp_sfm.pipeline import run_steps
from simfitpp_sfm.scene import Array, MatchedPair
from simfitpp_sfm.step import Plan
from simfitpp_sfm.threshold.learning import learn_scene_threshold
from simfitpp_sfm.two_view.estimators import fit_matrix

GUESSES_PX = (0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 4.0)
METHODS = ("fixed", "simfit", "pair", "multi", "default")
EXPERIMENTS = {"E, PoseLib": "poselib", "F, PoseLib": "poselib-f", "F, MAGSAC++": "magsac"}
ITERATIONS = 500


def pose_error_deg(posed: PosedPair, pair: MatchedPair, estimator: str, threshold_px: float, seed: int) -> float:
    """The larger of the rotation and translation errors. COLMAP decomposes the matrix, with the true cameras."""
    views = view(pair)
    matrix = fit_matrix(estimator, views, threshold_px, ITERATIONS, pair.seed + seed)
    if matrix is None:
        return 180.0
    inliers = np.flatnonzero(epipolar.squared_errors(views.rays, matrix) < threshold_px**2)
    geometry = pycolmap.TwoViewGeometry()
    geometry.config, geometry.E, geometry.F = 2 if views.calibrated else 3, matrix, views.fundamental(matrix)
    geometry.inlier_matches = np.column_stack([inliers, inliers]).astype(np.uint32)
    first, second = to_colmap(posed.pair.camera1), to_colmap(posed.pair.camera2)
    if not pycolmap.estimate_two_view_geometry_pose(first, views.pixels[:, :2], second, views.pixels[:, 2:], geometry):
        return 180.0
    found, truth = geometry.cam2_from_cam1.matrix(), posed.cam2_from_cam1
    turn = (np.vdot(found[:, :3], truth[:, :3]) - 1) / 2
    swing = found[:, 3] @ truth[:, 3] / np.linalg.norm(found[:, 3]) / np.linalg.norm(truth[:, 3])
    return float(np.degrees(np.arccos(np.clip(min(turn, swing), -1, 1))))


def thresholds(pairs: list[MatchedPair], method: str, estimator: str, guess_px: float) -> list[float]:
    if method == "fixed":
        return [guess_px] * len(pairs)
    options = Options(method=method, estimator=estimator, initial_threshold_px=guess_px, progress=False)
    scene = PairListScene(pairs)
    work = Work(Threads(1), scene.num_matches, Progress(shown=False))
    learned = run_steps([learn_scene_threshold], scene, Plan(list(scene.num_matches)), options, work).threshold
    return list(learned.pair_thresholds_px.values())


def evaluate(posed: list[PosedPair], estimator: str, limit_deg: float, seeds: range, methods: Sequence[str]) -> Array:
    """AUC in percent, (methods, guesses), averaged over the seeds of the final RANSAC."""
    pairs = [each.pair if estimator == "poselib" else without_calibration(each.pair) for each in posed]

    @cache
    def credit(index: int, threshold_px: float) -> float:
        errors = [pose_error_deg(posed[index], pairs[index], estimator, threshold_px, seed) for seed in seeds]
        return float(np.mean(np.fmax(1 - np.array(errors) / limit_deg, 0)))

    def auc(method: str, guess_px: float) -> float:
        chosen = thresholds(pairs, method, estimator, guess_px)
        return 100 * float(np.mean([credit(*each) for each in enumerate(chosen)]))

    with ThreadPoolExecutor(Options().threads) as pool:
        return np.array([list(pool.map(auc, [method] * len(GUESSES_PX), GUESSES_PX)) for method in methods])


def print_results(title: str, names: list[str], auc: Array, other_seeds: Array) -> None:
    """`auc` is (scenes, methods, guesses); `other_seeds` (scenes, guesses) holds the fixed thresholds again."""
    curves = zip(METHODS, auc.mean(axis=0), strict=True)
    rows = ([method, *(f"{value:.1f}" for value in curve), f"{np.ptp(curve):.2f}"] for method, curve in curves)
    print_table(f"{title}: mean AUC by initial threshold", ["Method", *GUESSES_PX, "Range"], rows)
    best = np.array([auc[:, 0].max(axis=1), auc[np.arange(len(auc)), 0, other_seeds.argmax(axis=1)]])
    gaps = (best[:, :, None] - auc[:, 1:].mean(axis=2)).transpose(1, 2, 0)
    named = zip([*names, "mean"], [*gaps, gaps.mean(axis=0)], strict=True)
    rows = ([name, *("{:.1f} ({:.1f})".format(*both) for both in row)] for name, row in named)
    print_table(
        f"{title}: points below the best fixed threshold (chosen on other seeds)", ["Scene", *METHODS[1:]], rows
    )


def datasets(paths: list[Path], most_pairs: int) -> dict[str, list[PosedPair]]:
    found = {}
    for path in paths:
        for each in [path] if path.is_file() or (path / "pairs.txt").exists() else sorted(path.iterdir()):
            if each.suffix == ".h5":
                found[each.stem] = read_posebench(each)
            elif (each / "pairs.txt").exists():
                found[each.name] = [pair for pair in read_scene(each) if pair.overlaps]
    if not any(found.values()):
        raise SystemExit("No scene folder or posebench file with overlapping pairs was found there.")
    chosen = {
        name: np.random.default_rng(0).permutation(len(pairs))[: most_pairs or None] for name, pairs in found.items()
    }
    return {name: [pairs[index] for index in chosen[name]] for name, pairs in found.items() if pairs}


def draw(results: dict[str, Array], limit_deg: float, path: Path) -> None:
    figure = Figure(figsize=(3.8 * len(results), 3.3), layout="constrained")
    for axes, (title, auc) in zip(figure.subplots(1, len(results), squeeze=False)[0], results.items(), strict=True):
        for method, curve in zip(METHODS, auc.mean(axis=0), strict=True):
            axes.plot(GUESSES_PX, curve, "o--" if method == "fixed" else "o-", markersize=3, label=method)
        axes.set(title=title, xlabel="Initial threshold (px)", ylabel=f"Pose AUC@{limit_deg:g}°")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(path, dpi=100, metadata={"Software": None})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="+", type=Path, help="scene folders, posebench .h5 files, or folders of either")
    parser.add_argument(
        "--estimators", nargs="+", choices=list(EXPERIMENTS.values()), default=list(EXPERIMENTS.values())
    )
    parser.add_argument("--most-pairs", type=int, default=60, help="of each scene, drawn at random; 0 for all")
    parser.add_argument("--repeats", type=int, default=2, help="final RANSAC runs to average for each pair")
    parser.add_argument("--limit", type=float, default=10.0, help="of the AUC, in degrees")
    parser.add_argument("--figure", type=Path, help="draw the curves into this image")
    parser.add_argument("--json", type=Path, help="save every scene's AUCs")
    args = parser.parse_args()
    data, results = datasets(args.data, args.most_pairs), {}
    print(f"{sum(map(len, data.values()))} pairs of {len(data)} scenes")
    for title, estimator in EXPERIMENTS.items():
        if estimator not in args.estimators:
            continue
        run = partial(evaluate, estimator=estimator, limit_deg=args.limit)
        seeds, others = range(args.repeats), range(args.repeats, 2 * args.repeats)
        results[title] = np.array([run(pairs, seeds=seeds, methods=METHODS) for pairs in data.values()])
        again = np.array([run(pairs, seeds=others, methods=["fixed"])[0] for pairs in data.values()])
        print_results(title, list(data), results[title], again)
    if args.figure:
        draw(results, args.limit, args.figure)
    if args.json:
        scenes = {title: dict(zip(data, auc.tolist(), strict=True)) for title, auc in results.items()}
        args.json.write_text(json.dumps({"methods": METHODS, "guesses_px": GUESSES_PX, "auc": scenes}))


if __name__ == "__main__":
    main()
