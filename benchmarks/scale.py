"""Time and memory on generated scenes of 10,000 and 100,000 pairs, on one dense pair, at start-up and on Dask.

Run it with nothing else running. The large scene needs about 3 GB of scratch space.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

from common import print_table

COMMAND = [sys.executable, "-m", "simfitpp_sfm"]
KNOWN = ["--camera-model", "PINHOLE", "--camera-params", "1400,1400,800,600"]
WINDOW = 18  # each image is paired with this many; about half of them share nothing with it
BATCH = 100  # pairs of 500 matches
PARTS = ("start", "dense", "scale", "copies", "cluster")


def generate(folder: Path, images: int, matches: int) -> float:
    """Write a scene's hloc files, and return the share of its pairs that are false."""
    from simfitpp_sfm.synthetic import make_scene

    scene = make_scene(images=images, matches=matches, window=WINDOW)
    scene.write_hloc(folder)
    return 1 - len(scene.overlapping) / len(scene.matches)


def generated(folder: Path, images: int, matches: int = 500) -> tuple[list[str], float]:
    with ProcessPoolExecutor(1) as other:  # a child's peak memory starts at its parent's, so this one stays small
        false_share = other.submit(generate, folder, images, matches).result()
    inputs = {"--features": "features.h5", "--matches": "matches.h5", "--pairs": "pairs.txt"}
    return [word for flag, name in inputs.items() for word in (flag, str(folder / name))] + KNOWN, false_share


def generate_copies(folder: Path, images: int) -> None:
    from simfitpp_sfm.synthetic import repeats, world

    world.capture(repeats.row_of_copies(copies=round(images * 0.7 / 3) + 1), window=WINDOW).write_hloc(folder)


def run(*arguments: object, environment: dict[str, str] | None = None) -> tuple[float, float, str]:
    """Seconds, peak megabytes and output of the command."""
    start = time.perf_counter()
    child = subprocess.Popen([*COMMAND, *map(str, arguments)], stdout=subprocess.PIPE, text=True, env=environment)
    output = child.stdout.read() if child.stdout else ""
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"{arguments} failed")
    return time.perf_counter() - start, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 1024), output


def start_up(folder: Path) -> None:
    inputs, _ = generated(folder, 3)
    cold = dict(os.environ, NUMBA_CACHE_DIR=str(folder / "cache"))
    verify = "verify", *inputs, "--no-progress", "--database"
    rows = {
        "--help": min(run("--help")[0] for _ in range(3)),
        "three pairs, first run (compiles)": run(*verify, folder / "cold.db", environment=cold)[0],
        "three pairs, later runs": run(*verify, folder / "warm.db", environment=cold)[0],
    }
    print_table("Start-up", ["Command", "Seconds"], ([name, f"{seconds:.2f}"] for name, seconds in rows.items()))


def dense(folder: Path) -> None:
    inputs, _ = generated(folder, 2, 100_000)
    rows = []
    for name, cameras in (("known", inputs), ("unknown", inputs[: -len(KNOWN)])):
        run("verify", *cameras, "--database", folder / f"warm-{name}.db", "--no-progress")
        seconds, _, output = run("verify", *cameras, "--database", folder / f"{name}.db", "--no-progress", "--json")
        rows.append([name, f"{seconds:.2f}", f"{json.loads(output)['num_inliers']:,}"])
    print_table("One pair of 100,000 matches, start-up included", ["Intrinsics", "Seconds", "Inliers"], rows)


def scale(folder: Path, sizes: list[int]) -> None:
    rows = []
    for pairs in sizes:
        inputs, false_share = generated(folder / str(pairs), pairs // WINDOW + WINDOW // 2 + 1)
        for workers in (2, 1) if pairs == min(sizes) else (2,):
            database = folder / f"{pairs}-{workers}.db"
            for source, arguments in (("hloc files", inputs), ("database", [])):
                common = "--database", database, "--workers", workers, "--no-progress", "--json"
                seconds, megabytes, output = run("verify", *arguments, *common)
                facts = json.loads(output)
                counts = f"{facts['num_pairs']:,}", f"{false_share:.0%}", f"{facts['num_verified']:,}"
                rows.append([*counts, source, workers, f"{seconds:.1f}", f"{megabytes:.0f}"])
    print_table("Whole commands", ["Pairs", "False", "Verified", "Input", "Workers", "Seconds", "Peak MB"], rows)


def copies(folder: Path, sizes: list[int]) -> None:
    """A street with one object every few images, where most pairs are look-alikes."""
    rows = []
    for pairs in sizes:
        scene = folder / str(pairs)
        with ProcessPoolExecutor(1) as other:
            other.submit(generate_copies, scene, pairs // WINDOW + WINDOW // 2).result()
        inputs = "--features", scene / "features.h5", "--matches", scene / "matches.h5", "--pairs", scene / "pairs.txt"
        camera = "--camera-model", "PINHOLE", "--camera-params", "850,850,512,384"
        seconds, megabytes, output = run(
            "verify", *inputs, *camera, "--database", scene / "d.db", "--no-progress", "--json"
        )
        facts = json.loads(output)
        counts = facts["num_pairs"], facts["num_verified"], facts["unfolding"]["rejected_pairs"]
        rows.append([*(f"{number:,}" for number in counts), f"{seconds:.1f}", f"{megabytes:.0f}"])
    print_table("A row of copies", ["Pairs", "Verified", "Look-alikes", "Seconds", "Peak MB"], rows)


def cluster(folder: Path, pairs: int) -> None:
    """What a pair costs the one reader and writer, and what it costs a worker."""
    from distributed import LocalCluster

    from simfitpp_sfm import verify_database
    from simfitpp_sfm.io.colmap.database import Database
    from simfitpp_sfm.io.colmap.database_scene import DatabaseScene
    from simfitpp_sfm.io.colmap.sqlite import transaction
    from simfitpp_sfm.io.notes import InputNotes
    from simfitpp_sfm.two_view.batch import PairBatch

    inputs, _ = generated(folder, pairs // WINDOW + WINDOW // 2 + 1)
    path, costs = folder / "cluster.db", {}
    run("verify", *inputs, "--database", path, "--no-progress")
    verify_database(path, progress=False)  # loads the kernels
    with transaction(path, write=True) as connection:
        connection.execute("DELETE FROM two_view_geometries")
        start = time.perf_counter()
        scene = DatabaseScene(Database(connection, path), None, InputNotes())
        for first in range(0, len(scene.listed), BATCH):
            PairBatch.load(scene, scene.listed[first : first + BATCH], 0)
        costs["reader: check and load"] = time.perf_counter() - start
    loopback = dict(host="127.0.0.1", dashboard_address="127.0.0.1:0", worker_dashboard_address="127.0.0.1:0")
    with LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as local, local.get_client() as client:
        verify_database(path, output=folder / "warm.db", scheduler=client, progress=False)
        workers, own = sum(client.run(time.process_time).values()), time.process_time()
        with timed_writing(costs):
            verify_database(path, scheduler=client, progress=False)
        costs["reader and writer, all told (with Dask's client and scheduler)"] = time.process_time() - own
        costs["workers"] = sum(client.run(time.process_time).values()) - workers
    rows = (
        [name, f"{1e3 * cost / len(scene.num_matches):.3f}", f"{len(scene.num_matches) / cost:,.0f}"]
        for name, cost in costs.items()
    )
    print_table("Cost of a pair on Dask", ["Part", "ms", "Pairs a second"], rows)


def timed_writing(costs: dict[str, float]) -> AbstractContextManager[object]:
    from simfitpp_sfm import build

    write = build.write_geometries

    def timed(*arguments: Any) -> None:
        start = time.perf_counter()
        write(*arguments)
        costs["writer: encode and insert"] = time.perf_counter() - start

    return patch.object(build, "write_geometries", timed)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--pairs", nargs="+", type=int, default=[10_000, 100_000])
    args = parser.parse_args()
    parts: dict[str, Callable[[Path], None]] = {
        "start": start_up,
        "dense": dense,
        "scale": partial(scale, sizes=args.pairs),
        "copies": partial(copies, sizes=args.pairs),
        "cluster": partial(cluster, pairs=min(args.pairs)),
    }
    for name in args.parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder))


if __name__ == "__main__":
    main()
