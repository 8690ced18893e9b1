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

from simfitpp_sfm import pipeline, verify_database
from simfitpp_sfm.disambiguation import candidate


def timed(module: Any, name: str, calls: dict[str, list[float]]) -> AbstractContextManager[object]:
    function: Callable[..., Any] = getattr(module, name)

    def run(*arguments: Any) -> Any:
        start = time.perf_counter()
        result = function(*arguments)
        calls.setdefault(name, []).append(time.perf_counter() - start)
        return result

    return patch.object(module, name, run)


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
                with timed(pipeline, "disambiguate", calls), timed(candidate, "reconstruct_coarsely", calls):
                    start = time.perf_counter()
                    verify_database(database, progress=False)
                    rest = time.perf_counter() - start - sum(calls["disambiguate"])
                sketch = f"{calls['grow_sketch'][0]:.2f}" if "reconstruct_coarsely" in calls else "no sign"
                rows.append([scene.name, intrinsics, f"{rest:.2f}", f"{sum(calls['unfold']) / rest:.0%}", sketch])
    print_table("Unfolding", ["Scene", "Intrinsics", "Seconds without", "Added", "Seconds for a sketch"], rows)


if __name__ == "__main__":
    main()
