"""How often unfolding comes out right on variants of scenes, and what it says."""

import importlib.util
import logging
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pycolmap
from common import find_scenes, load_judge, print_table, scene_parser
from scipy.spatial.distance import pdist

from simfitpp_sfm import reconstruct

RIGHT = 75  # model AUC@5


def load_vary(judge: Any) -> Any:
    """It lies beside the judge, which it imports."""
    sys.modules["judge"] = judge
    spec = importlib.util.spec_from_file_location("vary", Path(judge.__file__).with_name("vary.py"))
    assert spec and spec.loader
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module.vary


def add_positions(judge: Any, scene: Path, database: Path, noise: float) -> None:
    """The reference's centres, off along each axis by this share of the largest distance between them."""
    centres = {name: pose.inverse().translation for name, (_, pose) in judge.reference(scene).items()}
    rng, size = np.random.default_rng(0), pdist(list(centres.values())).max()
    with pycolmap.Database.open(database) as tables:
        for image in tables.read_all_images():
            position = rng.normal(centres[image.name], noise * size)
            prior = pycolmap.PosePrior(position=position, coordinate_system="CARTESIAN")
            prior.corr_data_id = image.data_id
            tables.write_pose_prior(prior)


def outcome(judge: Any, scene: Path, database: Path, noise: float | None) -> str:
    judge.prepare(scene, database, "shared")
    if noise is not None:
        add_positions(judge, scene, database, noise)
    with tempfile.TemporaryDirectory() as output:
        result = reconstruct(database=database, output=output, progress=False)
    model = judge.score_model(scene, result.model or pycolmap.Reconstruction())
    doubt = "?" if result.unfolding and result.unfolding.doubtful_images else ""
    left_out = f" ({model['registered']} of {model['images']})" if model["registered"] < model["images"] else ""
    bold = "**" if model["auc5"] < RIGHT else ""
    return f"{bold}{model['auc5']:.0f}{bold}{doubt}{left_out}"


def main() -> None:
    parser = scene_parser(__doc__, intrinsics=())
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2, 3, 4, 5], help="of the variants")
    parser.add_argument("--positions", type=float, metavar="NOISE", help="add priors, such as 0.2 of the size off")
    args = parser.parse_args()
    judge, rows = load_judge(args), []
    vary = load_vary(judge)
    logging.getLogger("simfitpp_sfm").setLevel(logging.ERROR)
    for scene in find_scenes(args):
        with tempfile.TemporaryDirectory() as folder:
            variants = [scene, *(vary(scene, Path(folder, str(seed)), seed) for seed in args.seeds)]
            rows.append(
                [scene.name, *(outcome(judge, each, Path(folder, "database.db"), args.positions) for each in variants)]
            )
    title = f"Model AUC@5: bold if under {RIGHT}, and with ? if images were in doubt"
    print_table(title, ["Scene", "Whole", *(f"Seed {seed}" for seed in args.seeds)], rows)


if __name__ == "__main__":
    main()
