"""How often unfolding comes out right on variants of scenes, and what it says. Mapping takes most of the time."""

import importlib.util
import logging
import sys
import tempfile
from pathlib import Path
from typing import Any

from common import find_scenes, load_judge, print_table, scene_parser

from simfitpp_sfm import verify_database

RIGHT = 75  # model AUC@5


def load_vary(judge: Any) -> Any:
    """It lies beside the judge, which it imports."""
    sys.modules["judge"] = judge
    spec = importlib.util.spec_from_file_location("vary", Path(judge.__file__).with_name("vary.py"))
    assert spec and spec.loader
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module.vary


def outcome(judge: Any, scene: Path, database: Path) -> str:
    judge.prepare(scene, database, "shared")
    result = verify_database(database, progress=False)
    model = judge.score_mapping(scene, database, "incremental")
    doubt = "?" if result.unfolding and result.unfolding.doubtful_images else ""
    left_out = f" ({model['registered']} of {model['images']})" if model["registered"] < model["images"] else ""
    bold = "**" if model["auc5"] < RIGHT else ""
    return f"{bold}{model['auc5']:.0f}{bold}{doubt}{left_out}"


def main() -> None:
    parser = scene_parser(__doc__, intrinsics=())
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2, 3, 4, 5], help="of the variants")
    args = parser.parse_args()
    judge, rows = load_judge(args), []
    vary = load_vary(judge)
    logging.getLogger("simfitpp_sfm").setLevel(logging.ERROR)
    for scene in find_scenes(args):
        with tempfile.TemporaryDirectory() as folder:
            variants = [scene, *(vary(scene, Path(folder, str(seed)), seed) for seed in args.seeds)]
            rows.append([scene.name, *(outcome(judge, each, Path(folder, "database.db")) for each in variants)])
    title = f"Model AUC@5: bold if under {RIGHT}, and with ? if images were in doubt"
    print_table(title, ["Scene", "Whole", *(f"Seed {seed}" for seed in args.seeds)], rows)


if __name__ == "__main__":
    main()
