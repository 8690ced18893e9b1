"""What the benchmarks share: finding scenes, loading the judge, printing tables."""

import argparse
import importlib.util
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

INTRINSICS = ("known", "exif", "shared", "unknown")
MAPPERS = {"known": "global", "exif": "global", "shared": "incremental", "unknown": "incremental"}


def scene_parser(description: str | None, intrinsics: Sequence[str] = ("known", "shared")) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    layout = "features.h5, matches.h5, pairs.txt, reference/"
    parser.add_argument("scenes", nargs="+", type=Path, help=f"folders of scenes, each with {layout}")
    parser.add_argument("--judge", type=Path, help="the scoring module (default: SCENES/../tools/judge.py)")
    parser.add_argument("--only", nargs="+", metavar="NAME", help="use just these scenes")
    if intrinsics:
        parser.add_argument("--intrinsics", nargs="+", choices=INTRINSICS, default=intrinsics, help="a figure for each")
    return parser


def find_scenes(args: argparse.Namespace) -> list[Path]:
    scenes = [path.parent for folder in args.scenes for path in sorted(folder.glob("*/pairs.txt"))]
    scenes = [scene for scene in scenes if not args.only or scene.name in args.only]
    if not scenes:
        raise SystemExit(f"There is no such scene (a folder with pairs.txt) in {', '.join(map(str, args.scenes))}.")
    return scenes


def applies(scene: Path, intrinsics: str) -> bool:
    """A fisheye cannot be guessed at."""
    return intrinsics == "known" or "FISHEYE" not in (scene / "reference" / "cameras.txt").read_text()


def load_judge(args: argparse.Namespace) -> Any:
    """The judge comes with the evaluation data and shares no code with this package."""
    path = args.judge or args.scenes[0].parent / "tools" / "judge.py"
    spec = importlib.util.spec_from_file_location("judge", path)
    if not path.is_file() or spec is None or spec.loader is None:
        raise SystemExit(f"No judge at {path}; name it with --judge.")
    judge = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(judge)
    return judge


def print_table(title: str, header: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n{title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(str(cell) for cell in row) + " |", flush=True)
