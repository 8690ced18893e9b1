"""A threshold report for each of many scenes, and one page that sets them side by side."""

import argparse
import sys
from pathlib import Path

from simfitpp_sfm import InputError, Result, compare_reports, learn_threshold


def learn(scene: Path, report: Path) -> Result:
    if not scene.is_dir():
        return learn_threshold(scene, report=report)
    pairs = scene / "pairs.txt" if (scene / "pairs.txt").exists() else None
    return learn_threshold(features=scene / "features.h5", matches=scene / "matches.h5", pairs=pairs, report=report)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenes", nargs="+", type=Path, help="databases, or folders with features.h5 and matches.h5")
    parser.add_argument("--output", type=Path, required=True)
    args = parser.parse_args()

    results = {}
    for number, scene in enumerate(args.scenes, 1):
        name = f"{number}-{scene.resolve().stem}"
        try:
            results[name] = learn(scene, args.output / name)
        except InputError as error:  # one bad scene should not cost the others their reports
            print(f"{scene}: {error}", file=sys.stderr)
    if results:
        print(compare_reports(results, args.output / "index.html").summary())
    sys.exit(0 if len(results) == len(args.scenes) else 2)


if __name__ == "__main__":
    main()
