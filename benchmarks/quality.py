"""View graphs and models: this package against stock verification.

Cells have a figure for each kind of intrinsics. Trusted ones (known, exif) are mapped globally, the others
incrementally. Each figure is a mean over seeds, of verifier and mapper alike: two, or five if those disagree.
"""

import argparse
import json
import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from common import find_scenes, load_judge, print_table, scene_parser

Verifier = Callable[[Any, Path, Path, int], object]
Scores = dict[str, float]
MAPPERS = {"known": "global", "exif": "global", "shared": "incremental", "unknown": "incremental"}
PAIR_FIGURES = ("pair_auc10", "false_pairs", "true_pairs", "correct_inliers")
MODEL_FIGURES = ("auc5", "registered", "points")
TIMES = ("verify_seconds", "map_seconds")
MOST_SEEDS, SAME_AUC = 5, 2.0


def stock(threshold_px: float) -> Verifier:
    return lambda judge, scene, database, seed: judge.stock(scene, database, threshold_px, seed)


def ours(**options: Any) -> Verifier:
    def run(judge: Any, scene: Path, database: Path, seed: int) -> object:
        import simfitpp_sfm

        return simfitpp_sfm.verify_database(database, seed=seed, progress=False, **options)

    return run


def stock_at_learned(judge: Any, scene: Path, database: Path, seed: int) -> object:
    import simfitpp_sfm

    return judge.stock(scene, database, simfitpp_sfm.learn_threshold(database, progress=False).threshold_px, seed)


COMPARED = {"ours": ours(), "stock": stock(4.0), "stock 1 px": stock(1.0), "strict": ours(strict_inliers=True)}
ABLATION = {
    "stock": stock(4.0),
    "stock, learned threshold": stock_at_learned,
    "our estimator, 4 px, no rejection": ours(threshold_px=4.0, chance_test=False, lookalike_test=False),
    "our estimator, learned, no rejection": ours(strict_inliers=True, chance_test=False, lookalike_test=False),
    "+ chance test": ours(strict_inliers=True, lookalike_test=False),
    "+ look-alike tests": ours(strict_inliers=True),
    "+ tails and weak pairs (ours)": ours(),
    "ours, but at 4 px": ours(threshold_px=4.0),
    "ours, with the PoseLib estimator": ours(estimator="poselib"),
}


def score_once(judge: Any, scene: Path, intrinsics: str, verifier: Verifier, seed: int, mapping: bool) -> Scores:
    with tempfile.TemporaryDirectory() as folder:
        database = Path(folder) / "database.db"
        judge.prepare(scene, database, intrinsics)
        start = time.perf_counter()
        verifier(judge, scene, database, seed)
        scores: Scores = {"verify_seconds": time.perf_counter() - start} | judge.score_pairs(scene, database)
        scores["true_pairs"] = scores["verified"] - scores["false_pairs"]
        if mapping:
            scores |= judge.score_mapping(scene, database, MAPPERS[intrinsics], seed)
            scores["map_seconds"] = scores["seconds"]
    return scores


def score(args: argparse.Namespace, judge: Any, scene: Path, intrinsics: str, name: str) -> Scores:
    mapping = not (args.no_mapping or args.ablation)

    def run(seed: int) -> Scores:
        path = args.cache and args.cache / f"{name}.{scene.name}.{intrinsics}.{mapping}.{seed}.json"
        if path and path.exists():
            return dict(json.loads(path.read_text()))
        scores = score_once(judge, scene, intrinsics, (COMPARED | ABLATION)[name], seed, mapping)
        if path:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(json.dumps(scores))
        return scores

    runs = [run(seed) for seed in range(2 if mapping and not args.one_seed else 1)]
    if len(runs) == 2 and disagree(*runs):
        runs += [run(seed) for seed in range(2, MOST_SEEDS)]
    return {figure: statistics.mean(each[figure] for each in runs) for figure in runs[0]}


def disagree(first: Scores, second: Scores) -> bool:
    return abs(first["auc5"] - second["auc5"]) > SAME_AUC or first["registered"] != second["registered"]


def cell(figure: str, runs: list[list[Scores]]) -> str:
    """Mean of an AUC, sum of anything else, over the scenes of each run."""
    values = [[scene[figure] for scene in run] for run in runs]
    if "auc" in figure:
        return " / ".join(f"{statistics.mean(each):.1f}" for each in values)
    return " / ".join(f"{sum(each):,.{int(figure in TIMES)}f}" for each in values)


def main() -> None:
    parser = scene_parser(__doc__)
    parser.add_argument("--intrinsics", nargs="+", choices=MAPPERS, default=["known", "shared"])
    parser.add_argument("--verifiers", nargs="+", choices=COMPARED | ABLATION, help="default: ours and stock")
    parser.add_argument("--ablation", action="store_true", help="add our parts one at a time (pair figures only)")
    parser.add_argument("--no-mapping", action="store_true", help="skip the mappers, which take most of the time")
    parser.add_argument("--one-seed", action="store_true")
    parser.add_argument(
        "--times", action="store_true", help="also give seconds; run it warm, with nothing else running"
    )
    parser.add_argument("--cache", type=Path, help="keep finished scores here and reuse them")
    args = parser.parse_args()
    scenes, judge = find_scenes(args), load_judge(args)
    names = args.verifiers or (list(ABLATION) if args.ablation else ["ours", "stock"])
    figures = [*PAIR_FIGURES]
    if not (args.no_mapping or args.ablation):
        figures += MODEL_FIGURES + TIMES * args.times
    runs = {
        name: [[score(args, judge, scene, kind, name) for scene in scenes] for kind in args.intrinsics]
        for name in names
    }
    print_table("All scenes", ["Verifier", *figures], ([n, *(cell(f, runs[n]) for f in figures)] for n in names))
    if not args.ablation:
        rows = (
            [scene.name, name, *(cell(figure, [[run[i]] for run in runs[name]]) for figure in figures)]
            for i, scene in enumerate(scenes)
            for name in names
        )
        print_table("Each scene", ["Scene", "Verifier", *figures], rows)


if __name__ == "__main__":
    main()
