"""From raw matches to a finished model: `reconstruct` against stock verification and COLMAP's mapper.

Run it with nothing else running. Both sides get all cores, in one warm process, and run once. With `--against plain`
the peer is COLMAP's plain mapper on our database, and the time of verifying is left out on both sides.
"""

import argparse
import shutil
import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pycolmap
from common import find_scenes, load_judge, print_table, scene_parser

import simfitpp_sfm
from simfitpp_sfm.mapping.mappers import MapperRun
from simfitpp_sfm.mapping.model_building import MappingOptions, build_models
from simfitpp_sfm.options import Options

Job = Callable[[], Any]  # returns the largest model, or None


def whole_jobs(args: argparse.Namespace, judge: Any, scene: Path, database: Path) -> tuple[Job, Job]:
    def ours() -> Any:
        options = {"refine_principal_point": args.refine_principal_point, "progress": False}
        return simfitpp_sfm.reconstruct(database=database, output=database.with_name("ours"), **options).model

    def stock() -> Any:
        copy = shutil.copyfile(database, database.with_name("stock.db"))
        judge.stock(scene, copy)
        models = pycolmap.incremental_mapping(
            copy, copy.parent, copy.parent, {"random_seed": 0, "extract_colors": False}
        )
        return max(models.values(), key=lambda model: model.num_reg_images(), default=None)

    return ours, stock


def mapping_jobs(args: argparse.Namespace, judge: Any, scene: Path, database: Path) -> tuple[Job, Job]:
    result = simfitpp_sfm.verify_database(database, progress=False)
    run = MapperRun(database, None, Options(progress=False), mapper=args.mapper, view_graph=result.view_graph)
    fast = MappingOptions(refine_principal_point=args.refine_principal_point)
    return (
        lambda: build_models(run, database.parent, result, fast)[0],
        lambda: build_models(run, database.parent, None, MappingOptions(plain_mapper=True))[0],
    )


def measure(judge: Any, scene: Path, job: Job) -> dict[str, float]:
    start = time.perf_counter()
    model = job()
    return {"seconds": time.perf_counter() - start, **judge.score_model(scene, model or pycolmap.Reconstruction())}


def main() -> None:
    parser = scene_parser(__doc__, intrinsics=())
    parser.add_argument("--against", choices=("stock", "plain", "nothing"), default="stock")
    parser.add_argument("--mapper", choices=("incremental", "global"), default="incremental", help="against plain")
    parser.add_argument("--refine-principal-point", action="store_true")
    args = parser.parse_args()
    judge, scenes, rows, ratios = load_judge(args), find_scenes(args), [], []
    for number, scene in enumerate([scenes[0], *scenes]):
        with tempfile.TemporaryDirectory() as folder:
            judge.prepare(scene, database := Path(folder, "raw.db"), "shared")
            jobs = (mapping_jobs if args.against == "plain" else whole_jobs)(args, judge, scene, database)
            sides = [measure(judge, scene, job) for job in jobs[: 1 if args.against == "nothing" or not number else 2]]
        if number:  # the first run only loads the kernels
            ratios.append(sides[-1]["seconds"] / sides[0]["seconds"])
            forms = {"seconds": ".1f", "auc5": ".1f", "registered": "d", "points": ",d"}
            cells = [" / ".join(format(side[figure], form) for side in sides) for figure, form in forms.items()]
            rows.append([scene.name, cells[0], f"{ratios[-1]:.1f}", *cells[1:]])
    rows.append(["**Median**", "", f"{statistics.median(ratios):.1f}", "", "", ""])
    print_table(f"Ours / {args.against}", ["Scene", "Seconds", "Ratio", "AUC@5", "Images", "Points"], rows)


if __name__ == "__main__":
    main()
