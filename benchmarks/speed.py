"""Time `verify_database` whole against stock verification, in one warm process on all cores.

Run it with nothing else running. Each time is the best of the repeats, on a fresh copy of the database.
"""

import shutil
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from common import find_scenes, load_judge, print_table, scene_parser

import simfitpp_sfm


def best_time(verifier: Callable[[Path], object], prepared: Path, repeats: int) -> float:
    times = []
    for _ in range(repeats):
        copy = Path(shutil.copyfile(prepared, prepared.with_name("copy.db")))
        start = time.perf_counter()
        verifier(copy)
        times.append(time.perf_counter() - start)
    return min(times)


def main() -> None:
    parser = scene_parser(__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--estimator", default="fast", help="ours runs with this estimator")
    args = parser.parse_args()
    scenes, judge = find_scenes(args), load_judge(args)
    ours = partial(simfitpp_sfm.verify_database, estimator=args.estimator, progress=False)
    times: dict[str, list[float]] = {scene.name: [] for scene in scenes}
    with tempfile.TemporaryDirectory() as folder:
        prepared = Path(folder) / "prepared.db"
        for intrinsics in ("known", "shared"):
            for scene in scenes:
                judge.prepare(scene, prepared, intrinsics)
                best_time(ours, prepared, 1)  # loads, or compiles, the kernels that this scene needs
                times[scene.name] += [
                    best_time(run, prepared, args.repeats) for run in (partial(judge.stock, scene), ours)
                ]
    times["all"] = [sum(column) for column in zip(*times.values(), strict=True)]
    rows = (
        [name, *(cell for s, o in (row[:2], row[2:]) for cell in (f"{s:.3f}", f"{o:.3f}", f"{s / o:.1f}"))]
        for name, row in times.items()
    )
    print_table("Seconds", ["Scene", "Known: stock", "ours", "ratio", "Shared: stock", "ours", "ratio"], rows)


if __name__ == "__main__":
    main()
