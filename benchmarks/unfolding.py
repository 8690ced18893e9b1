"""The share of a warm run that the search for duplicate structure takes, and what one sketch costs.

Run it with nothing else running.
"""

import tempfile
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

from common import applies, find_scenes, load_judge, print_table, scene_parser

from simfitpp_sfm import build, pipeline, verify_database
from simfitpp_sfm.coarse_sfm.incremental import reconstruct_coarsely
from simfitpp_sfm.disambiguation import candidate
from simfitpp_sfm.disambiguation.disambiguate import disambiguate
from simfitpp_sfm.step import Step


def timed(function: Callable[..., Any], calls: dict[str, list[float]]) -> Callable[..., Any]:
    def run(*arguments: Any) -> Any:
        start = time.perf_counter()
        result = function(*arguments)
        calls.setdefault(function.__name__, []).append(time.perf_counter() - start)
        return result

    return run


def timed_step(step: Step, calls: dict[str, list[float]]) -> AbstractContextManager[object]:
    steps = [timed(each, calls) if each is step else each for each in pipeline.VERIFICATION_STEPS]
    return patch.object(build, "VERIFICATION_STEPS", steps)


def main() -> None:
    args = scene_parser(__doc__).parse_args()
    scenes, judge, rows = find_scenes(args), load_judge(args), []
    with tempfile.TemporaryDirectory() as folder:
        database = Path(folder) / "database.db"
        for scene in scenes:
            for intrinsics in filter(partial(applies, scene), args.intrinsics):
                judge.prepare(scene, database, intrinsics)
                verify_database(database, progress=False)  # loads the kernels that this scene needs
                calls: dict[str, list[float]] = {}
                reconstruct = timed(reconstruct_coarsely, calls)
                with timed_step(disambiguate, calls), patch.object(candidate, "reconstruct_coarsely", reconstruct):
                    start = time.perf_counter()
                    verify_database(database, progress=False)
                    rest = time.perf_counter() - start - sum(calls["disambiguate"])
                sketch = f"{calls['reconstruct_coarsely'][0]:.2f}" if "reconstruct_coarsely" in calls else "no sign"
                rows.append([scene.name, intrinsics, f"{rest:.2f}", f"{sum(calls['disambiguate']) / rest:.0%}", sketch])
    print_table("Unfolding", ["Scene", "Intrinsics", "Seconds without", "Added", "Seconds for a sketch"], rows)


if __name__ == "__main__":
    main()
