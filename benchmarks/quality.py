"""View graphs and models: this package against stock verification.

Cells have a figure for each kind of intrinsics. Trusted ones (known, exif) are mapped globally, the others
incrementally. Each figure is a mean over seeds, of verifier and mapper alike: two, or five if those disagree.
"""

import argparse
import statistics
from pathlib import Path
from typing import Any

from common import MAPPERS, applies, find_scenes, load_judge, print_table, scene_parser
from scoring import ABLATION, COMPARED, Run, Scores

PAIR_FIGURES = ("pair_auc10", "false_pairs", "true_pairs", "correct_inliers")
MODEL_FIGURES = ("auc5", "registered", "points")
MOST_SEEDS, SAME_AUC = 5, 2.0


def score(args: argparse.Namespace, judge: Any, scene: Path, intrinsics: str, name: str) -> Scores:
    """Empty where these intrinsics make no sense for the scene."""
    if not applies(scene, intrinsics):
        return {}
    mapper = None if args.no_mapping or args.ablation else args.mapper or MAPPERS[intrinsics]

    def run(seed: int) -> Scores:
        return Run(name, scene, intrinsics, mapper, seed).scores(judge, args.cache)

    runs = [run(seed) for seed in range(2 if mapper and not args.one_seed else 1)]
    if len(runs) == 2 and disagree(*runs):
        runs += [run(seed) for seed in range(2, MOST_SEEDS)]
    return {figure: statistics.mean(each[figure] for each in runs) for figure in runs[0]}


def disagree(first: Scores, second: Scores) -> bool:
    return abs(first["auc5"] - second["auc5"]) > SAME_AUC or first["registered"] != second["registered"]


def cell(figure: str, runs: list[list[Scores]]) -> str:
    """Mean of an AUC, sum of anything else, over the scenes of each run."""

    def total(values: list[float]) -> str:
        return "-" if not values else f"{statistics.mean(values):.1f}" if "auc" in figure else f"{sum(values):,.0f}"

    return " / ".join(total([scene[figure] for scene in run if scene]) for run in runs)


def main() -> None:
    parser = scene_parser(__doc__)
    parser.add_argument("--verifiers", nargs="+", choices=COMPARED | ABLATION, help="default: ours and stock")
    parser.add_argument("--ablation", action="store_true", help="add our parts one at a time (pair figures only)")
    parser.add_argument("--mapper", choices=("incremental", "global"), help="for all kinds of intrinsics")
    parser.add_argument("--no-mapping", action="store_true", help="skip the mappers, which take most of the time")
    parser.add_argument("--one-seed", action="store_true")
    parser.add_argument("--cache", type=Path, help="keep finished scores here and reuse them")
    args = parser.parse_args()
    scenes, judge = find_scenes(args), load_judge(args)
    names = args.verifiers or (list(ABLATION) if args.ablation else ["ours", "stock"])
    figures = PAIR_FIGURES + (() if args.no_mapping or args.ablation else MODEL_FIGURES)
    runs = {
        name: [[score(args, judge, scene, kind, name) for scene in scenes] for kind in args.intrinsics]
        for name in names
    }
    print_table("All scenes", ["Verifier", *figures], ([n, *(cell(f, runs[n]) for f in figures)] for n in names))
    if not args.ablation:
        rows = (
            [scene.name, *("<br>".join(cell(f, [[run[i]] for run in runs[n]]) for n in names) for f in figures)]
            for i, scene in enumerate(scenes)
        )
        print_table(f"Each scene, with a line for each of: {', '.join(names)}", ["Scene", *figures], rows)


if __name__ == "__main__":
    main()
