"""Learned thresholds beside those of the author's code (SCENES/baseline.json), and on generated scenes."""

import json
import tempfile
from pathlib import Path
from typing import Any

from common import find_scenes, load_judge, print_table, scene_parser

from simfitpp_sfm import learn_threshold
from simfitpp_sfm.synthetic import CAMERA, make_scene

GUESSES_PX = (0.5, 4.0)


def both_guesses(**inputs: Any) -> str:
    results = (learn_threshold(initial_threshold_px=guess, progress=False, **inputs) for guess in GUESSES_PX)
    return " / ".join(f"{result.threshold_px:.2f}" for result in results)


def main() -> None:
    args = scene_parser(__doc__, ("known", "unknown")).parse_args()
    scenes, judge = find_scenes(args), load_judge(args)
    with tempfile.TemporaryDirectory() as folder:
        database, rows = Path(folder) / "database.db", []
        for scene in scenes:
            authors = json.loads((scene.parent / "baseline.json").read_text())[scene.name]["paper_code_threshold_px"]
            default = []
            for intrinsics in args.intrinsics:
                judge.prepare(scene, database, intrinsics)
                default.append(both_guesses(database=database))
            judge.prepare(scene, database, "known")
            multi = both_guesses(database=database, method="multi")
            rows.append([scene.name, *default, authors["overlapping_pairs"], multi, authors["all_pairs"]])
        kinds = [f"Default, {intrinsics}" for intrinsics in args.intrinsics]
        header = ["Scene", *kinds, "Author's, overlapping", "multi, known", "Author's, all"]
        print_table("Pixels, from guesses of 0.5 / 4 px", header, rows)
        rows = []
        for sigma in (0.2, 0.5, 1.0, 2.0):
            features, matches, _ = make_scene(images=6, sigma_px=sigma, matches=2000, outliers=0.5).write_hloc(
                Path(folder)
            )
            camera = {"camera_model": CAMERA.model, "camera_params": CAMERA.params}
            learned = (both_guesses(features=features, matches=matches, **each) for each in (camera, {}))
            rows.append([sigma, f"{2.576 * sigma:.2f}", *learned])
        print_table("Generated scenes, 2,000 matches a pair, 50% outliers", ["Sigma", "True", "Known", "Unknown"], rows)


if __name__ == "__main__":
    main()
