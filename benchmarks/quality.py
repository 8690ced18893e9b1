"""View graphs and models: this package against stock verification at 4 px and at 1 px.

Cells read "known / unknown intrinsics". Mapping figures are medians of three mapper seeds.
"""

import argparse
import json
import statistics
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from common import find_scenes, load_judge, print_table, scene_parser

Verifier = Callable[[Any, Path, Path], object]
Scores = dict[str, float]
MAPPER_SEEDS = (0, 1, 2)
PAIR_FIGURES = ("pair_auc10", "false_pairs", "true_pairs", "correct_inliers")
MODEL_FIGURES = ("global_auc5", "global_registered", "incremental_auc5", "incremental_registered")


def stock(threshold_px: float) -> Verifier:
    return lambda judge, scene, database: judge.stock(scene, database, threshold_px)


def ours(**options: Any) -> Verifier:
    def run(judge: Any, scene: Path, database: Path) -> object:
        import simfitpp_sfm

        return simfitpp_sfm.verify_database(database, progress=False, **options)

    return run


def stock_at_learned(judge: Any, scene: Path, database: Path) -> object:
    import simfitpp_sfm

    return judge.stock(scene, database, simfitpp_sfm.learn_threshold(database, progress=False).threshold_px)


COMPARED = {"ours": ours(), "stock 4 px": stock(4.0), "stock 1 px": stock(1.0)}
OTHER_SEEDS = {f"ours, seed {seed}": ours(seed=seed) for seed in (1, 2, 3)}
ABLATION = {
    "stock 4 px": stock(4.0),
    "stock, learned threshold": stock_at_learned,
    "our estimator, 4 px, no rejection": ours(threshold_px=4.0, chance_test=False, lookalike_test=False),
    "our estimator, learned, no rejection": ours(chance_test=False, lookalike_test=False),
    "+ chance test": ours(lookalike_test=False),
    "+ look-alike test (ours)": ours(),
    "ours, but at 4 px": ours(threshold_px=4.0),
    "ours, without the small-pair correction": ours(small_pair_correction=False),
    "ours, with the PoseLib estimator": ours(estimator="poselib"),
}


def score(judge: Any, scene: Path, known: bool, verifier: Verifier, mapping: bool) -> Scores:
    with tempfile.TemporaryDirectory() as folder:
        database = Path(folder) / "database.db"
        judge.prepare(scene, database, known)
        verifier(judge, scene, database)
        scores: Scores = judge.score_pairs(scene, database)
        scores["true_pairs"] = scores["verified"] - scores["false_pairs"]
        for mapper in ("global", "incremental") if known else ("incremental",):
            if mapping:
                runs = [judge.score_mapping(scene, database, mapper, seed) for seed in MAPPER_SEEDS]
                for figure in ("auc5", "registered"):
                    scores[f"{mapper}_{figure}"] = statistics.median(run[figure] for run in runs)
    return scores


def cached_score(args: argparse.Namespace, judge: Any, scene: Path, known: bool, name: str) -> Scores:
    mapping = not (args.no_mapping or args.ablation)
    path = args.cache and args.cache / f"{name}.{scene.name}.{known}.{mapping}.json"
    if path and path.exists():
        return dict(json.loads(path.read_text()))
    scores = score(judge, scene, known, (COMPARED | OTHER_SEEDS | ABLATION)[name], mapping)
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(scores))
    return scores


def cell(figure: str, runs: list[list[Scores]]) -> str:
    """Mean of an AUC, sum of a count, over the scenes of each run."""
    values = [[scene[figure] for scene in run] for run in runs if figure in run[0]]
    return " / ".join(f"{statistics.mean(v):.1f}" if "auc" in figure else f"{sum(v):,.0f}" for v in values)


def main() -> None:
    parser = scene_parser(__doc__)
    parser.add_argument("--ablation", action="store_true", help="add our parts one at a time (pair figures only)")
    parser.add_argument("--no-mapping", action="store_true", help="skip the mappers, which take most of the time")
    parser.add_argument("--verifiers", nargs="+", choices=[*COMPARED, *OTHER_SEEDS], default=list(COMPARED))
    parser.add_argument("--cache", type=Path, help="keep finished scores here and reuse them")
    args = parser.parse_args()
    scenes, judge = find_scenes(args), load_judge(args)
    names = list(ABLATION) if args.ablation else args.verifiers
    figures = PAIR_FIGURES if args.no_mapping or args.ablation else PAIR_FIGURES + MODEL_FIGURES
    runs = {
        name: [[cached_score(args, judge, scene, known, name) for scene in scenes] for known in (True, False)]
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
