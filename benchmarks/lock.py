"""The share of a warm run, on one worker, that holds Python's lock. Needs py-spy; run it with nothing else running."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from common import find_scenes, load_judge, print_table, scene_parser

FEWEST_PAIRS = 1000
RUNS = """
import shutil, sys, simfitpp_sfm
def run(): simfitpp_sfm.verify_database(shutil.copy(sys.argv[1], sys.argv[1] + ".copy"), workers=1, progress=False)
def sampled(): run()
run()
for _ in range(int(sys.argv[2])): sampled()
"""


def samples(database: Path, runs: int, which: str) -> int:
    """`which` is --gil for those that hold the lock, or --idle for all."""
    stacks = database.with_suffix(".stacks")
    spy = shutil.which("py-spy", path=os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]))
    if not spy:
        raise SystemExit("This needs py-spy: pip install py-spy")
    record = [spy, "record", "--rate", "500", "--nonblocking", which, "--format", "raw", "--output", str(stacks)]
    subprocess.run([*record, "--", sys.executable, "-c", RUNS, str(database), str(runs)], capture_output=True)
    found = sum(int(line.rpartition(" ")[2]) for line in stacks.read_text().splitlines() if "sampled (" in line)
    if not found:
        raise SystemExit("py-spy took no samples: the run failed, or it may not be traced here.")
    return found


def main() -> None:
    parser = scene_parser(__doc__)
    parser.add_argument("--runs", type=int, default=5)
    args = parser.parse_args()
    judge, rows = load_judge(args), []
    for scene in find_scenes(args):
        if (pairs := len((scene / "pairs.txt").read_text().splitlines())) < FEWEST_PAIRS:
            continue
        with tempfile.TemporaryDirectory() as folder:
            database, shares = Path(folder) / "database.db", []
            for intrinsics in args.intrinsics:
                judge.prepare(scene, database, intrinsics)
                shares.append(samples(database, args.runs, "--gil") / samples(database, args.runs, "--idle"))
        rows.append([scene.name, f"{pairs:,}", " / ".join(f"{share:.1%}" for share in shares)])
    print_table("Under the lock", ["Scene", "Pairs", "Share"], rows)


if __name__ == "__main__":
    main()
