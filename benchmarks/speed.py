"""Time `verify_database` whole against stock verification, in one warm process on all cores.

Run it with nothing else running. Cells have a figure for each kind of intrinsics. A verifier's time is the best of its
repeats, each on a fresh copy of the database. The mapper runs once, as in quality.py.
"""

import shutil
import statistics
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from common import MAPPERS, applies, find_scenes, load_judge, print_table, scene_parser

import simfitpp_sfm

ENOUGH_SECONDS = 3.0  # of repeats


class Times(NamedTuple):
    stock: float
    ours: float
    stock_mapped: float = 0.0  # with the mapper's
    ours_mapped: float = 0.0


def best_time(verifier: Callable[[Path], object], prepared: Path, copy: Path, repeats: int) -> float:
    times: list[float] = []
    while len(times) < repeats and sum(times) < ENOUGH_SECONDS:
        shutil.copyfile(prepared, copy)
        start = time.perf_counter()
        verifier(copy)
        times.append(time.perf_counter() - start)
    return min(times)


def measure(judge: Any, scene: Path, intrinsics: str, repeats: int, estimator: str, mapping: bool) -> Times:
    ours = partial(simfitpp_sfm.verify_database, estimator=estimator, progress=False)
    with tempfile.TemporaryDirectory() as folder:
        prepared, copy, verified, mapped = Path(folder, "prepared.db"), Path(folder, "copy.db"), [], []
        judge.prepare(scene, prepared, intrinsics)
        best_time(ours, prepared, copy, 1)  # loads the kernels that this scene needs
        for verifier in (partial(judge.stock, scene), ours):
            verified.append(best_time(verifier, prepared, copy, repeats))
            if mapping:
                mapped.append(verified[-1] + judge.score_mapping(scene, copy, MAPPERS[intrinsics])["seconds"])
    return Times(*verified, *mapped)


def cell(values: Iterable[float | None], digits: int) -> str:
    return " / ".join("-" if value is None else f"{value:.{digits}f}" for value in values)


def ratios(row: Sequence[Times | None]) -> list[list[float | None]]:
    verifying = [each and each.stock / each.ours for each in row]
    return [verifying, [each.stock_mapped / each.ours_mapped if each and each.ours_mapped else None for each in row]]


def main() -> None:
    parser = scene_parser(__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--estimator", default="fast", help="ours runs with this estimator")
    parser.add_argument("--map-up-to", type=int, default=60, metavar="IMAGES", help="larger scenes take minutes to map")
    args = parser.parse_args()
    judge, times, rows = load_judge(args), [], []
    for scene in find_scenes(args):
        settings = args.repeats, args.estimator, len(judge.reference(scene)) <= args.map_up_to
        row = [measure(judge, scene, kind, *settings) if applies(scene, kind) else None for kind in args.intrinsics]
        seconds = [cell((each and each[at] or None for each in row), 3 if at < 2 else 1) for at in range(4)]
        times.append(ratios(row))
        rows.append([scene.name, *seconds[:2], cell(times[-1][0], 1), *seconds[2:], cell(times[-1][1], 1)])
    for name, summary in (("median", statistics.median), ("least", min)):
        columns = ([list(filter(None, kind)) for kind in zip(*part, strict=True)] for part in zip(*times, strict=True))
        verifying, whole = (cell((summary(each) if each else None for each in part), 1) for part in columns)
        rows.append([name, "", "", verifying, "", "", whole])
    print_table("Seconds", ["Scene", "Verify: stock", "ours", "ratio", "And map: stock", "ours", "ratio"], rows)


if __name__ == "__main__":
    main()
