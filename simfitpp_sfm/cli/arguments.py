"""The command line's grammar. Each option's `dest` is its keyword in Python; one that is not given is left out."""

import argparse
from collections.abc import Callable
from typing import Any

from ..options import ESTIMATORS, METHODS, Options
from ..version import __version__

_DEFAULTS = Options()
_DATABASE, _OUTPUT = ("--database", "--database_path"), ("--output", "--output_path")  # also as COLMAP spells them


def _group(parser: argparse.ArgumentParser, title: str) -> Callable[..., Any]:
    return parser.add_argument_group(title).add_argument


def _files(parser: argparse.ArgumentParser) -> None:
    photographs = "the photographs: for new cameras' size and EXIF, points' colours, and the report's thumbnails"
    parser.add_argument("--image-dir", "--image_path", metavar="DIR", help=photographs)
    add = _group(parser, "HDF5 input (hloc, IMC or deep-image-matching)")
    add(
        "--features",
        nargs="+",
        action="extend",
        metavar="F.h5",
        help="keypoints, in one or more files",
    )
    add("--matches", metavar="M.h5", help="raw matches")
    add("--pairs", metavar="P.txt", help="two image names on each line (default: every pair that has matches)")
    add("--min-match-score", type=float, metavar="S", help="use only matches that score above S")
    add("--skip-missing", action="store_true", help="go on without images and pairs that one input lacks")
    add("--follow-links", action="store_true", help="follow HDF5 links into other files")
    add("--no-file-locking", dest="file_locking", action="store_false", help="for file systems without locks")
    add = _group(parser, "cameras, for images that no database lists")
    add("--image-size", nargs=2, type=int, metavar=("WIDTH", "HEIGHT"), help="for features without image_size")
    add(
        "--camera-mode",
        metavar="MODE",
        help="which images share a camera: auto (default), single, per_folder, per_image",
    )
    add("--camera-model", metavar="NAME", help="a COLMAP camera model (default: SIMPLE_RADIAL)")
    add("--camera-params", metavar="A,B,...", help="its parameters; giving them makes the intrinsics trusted")
    add("--rig-config", "--rig_config_path", metavar="R.json", help="COLMAP's rig configuration file")


def _overruling(parser: argparse.ArgumentParser) -> None:
    add = _group(parser, "overruling, with pairs files such as the report saves")
    add("--keep-pairs", metavar="P.txt", help="pairs that are true: they are kept, and the cameras are placed by them")
    add("--reject-pairs", metavar="P.txt", help="pairs that are false: they get no inliers, and count for nothing")


def _learning(parser: argparse.ArgumentParser) -> None:
    add = _group(parser, "threshold")

    def pixels(flag: str, text: str) -> None:
        add(flag, dest=flag[2:].replace("-", "_") + "_px", type=float, metavar="PX", help=text)

    def number(flag: str, kind: type, text: str) -> None:
        add(flag, type=kind, metavar="N", help=f"{text} (default: {getattr(_DEFAULTS, flag[2:].replace('-', '_'))})")

    pixels("--threshold", "use this threshold and skip learning")
    add("--method", choices=METHODS, help="ours (default), or the paper's Algorithm 3 (multi), 2 (pair) or 1 (simfit)")
    add("--estimator", choices=ESTIMATORS, help="default: fast, and poselib for the paper's methods")
    add("--all-pairs", action="store_true", help="learn from every pair instead of stopping at a 5%% interval")
    add("--scale-per-pair", action="store_true", help="scale the threshold by each pair's image size or uncertainty")
    pixels("--initial-threshold", "where learning starts (default: the longer image side / 1000)")
    pixels("--min-threshold", "drop lower estimates (default: side / 20000; 0.25 for the paper's methods)")
    pixels("--max-threshold", "drop higher estimates (default: side / 64; 8 for the paper's methods)")
    number("--alpha", float, "share of true matches within the threshold")
    number("--train-fraction", float, "share of a pair's matches that the geometry is fitted to")
    number("--rounds", int, "most rounds on one pair")
    number("--ftol", float, "stop once a round changes the threshold by fewer pixels")
    number("--learning-iterations", int, "most RANSAC samples while learning")
    add(
        "--no-small-pair-correction",
        dest="small_pair_correction",
        action="store_false",
        help="keep the paper's upward bias on small pairs",
    )
    add("--no-learn-lens", dest="learn_lens", action="store_false", help="take guessed and EXIF cameras as they are")
    add("--model-shift", action="store_true", help="end with SIMFIT's model shift (with --method simfit)")


def _verification(parser: argparse.ArgumentParser) -> None:
    add = _group(parser, "verification")
    add("--min-inliers", type=int, metavar="N", help=f"reject pairs with fewer (default: {_DEFAULTS.min_inliers})")
    add(
        "--max-iterations",
        type=int,
        metavar="N",
        help=f"most RANSAC samples for a pair (default: {_DEFAULTS.max_iterations})",
    )
    add("--no-chance-test", dest="chance_test", action="store_false", help="accept support that chance explains")
    add("--no-lookalike-test", dest="lookalike_test", action="store_false", help="do not look for look-alike pairs")
    add("--strict-inliers", action="store_true", help="store only the matches within the learned threshold")
    add("--update-cameras", action="store_true", help="write learned lenses into the database's own cameras")
    add("--keep-existing", action="store_true", help="leave all stored geometries alone, and add new images and pairs")
    add("--replace-all", action="store_true", help="also replace guided, imported and rig-verified geometries")


def _mapping(parser: argparse.ArgumentParser) -> None:
    add = _group(parser, "mapping")
    add("--plain-mapper", action="store_true", help="map with COLMAP's mapper alone, which is slower")
    add("--refine-principal-point", action="store_true", help="in the last adjustment, where the views determine it")


def _running(parser: argparse.ArgumentParser) -> None:
    add = _group(parser, "running")
    add("--json", action="store_true", help="print one JSON object instead of the summary")
    add("--report", metavar="DIR", help="write report.html, report.json and pairs.csv here")
    add("--seed", type=int, metavar="N", help="default: 0")
    add("--workers", type=int, metavar="N", help="threads (default: all cores)")
    add("--scheduler", metavar="ADDRESS", help="run the pairs on this Dask scheduler")
    add("--no-progress", dest="progress", action="store_false", help="show no progress bars")


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="simfitpp-sfm",
        description="Verify feature matches for COLMAP at a RANSAC threshold learned from the scene.",
        epilog="Exit status: 0 on success, 2 for bad input or usage, 1 otherwise.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str, usage: str) -> argparse.ArgumentParser:
        return commands.add_parser(
            name,
            help=text,
            description=text,
            usage=f"%(prog)s {usage} [options]",
            argument_default=argparse.SUPPRESS,
            allow_abbrev=False,
        )

    hdf5 = "--features F.h5 --matches M.h5 [--pairs P.txt]"
    verify = command(
        "verify", "Learn the threshold and write verified geometries to a database.", f"[{hdf5}] --database DB"
    )
    verify.add_argument(*_DATABASE, metavar="DB", required=True, help="created if HDF5 input is given and it is absent")
    verify.add_argument(*_OUTPUT, metavar="COPY.db", help="write a copy and leave DB alone (without HDF5 input)")
    threshold = command("threshold", "Learn the threshold and change nothing.", f"({hdf5} | --database DB)")
    threshold.add_argument(*_DATABASE, metavar="DB", help="its raw matches; beside HDF5 input, only its cameras")
    reconstruct = command(
        "reconstruct", "Verify the matches, then run a mapper.", f"({hdf5} | --database DB) --output DIR"
    )
    reconstruct.add_argument(*_DATABASE, metavar="DB", help="a copy of it is verified and mapped")
    reconstruct.add_argument(*_OUTPUT, metavar="DIR", required=True, help="for database.db and the model")
    demo = command("demo", "Generate a scene with known noise, and reconstruct it.", "OUT")
    demo.add_argument("output", metavar="OUT", help="a folder for the scene, the model and the report")
    for each in (reconstruct, demo):
        each.add_argument("--mapper", choices=("incremental", "global"), help="default: incremental")
    _mapping(reconstruct)
    for each in (verify, threshold, reconstruct):
        _files(each)
        _overruling(each)
    for each in (verify, threshold, reconstruct, demo):
        _learning(each)
        if each in (verify, reconstruct):
            _verification(each)
        _running(each)
    draw = command("draw", "Draw a pair's kept and removed matches.", "--database DB IMAGE1 IMAGE2 --output PAIR.png")
    draw.add_argument("images", nargs=2, metavar="IMAGE", help="the names of the two images")
    draw.add_argument(*_DATABASE, metavar="DB", required=True, help="a verified database")
    draw.add_argument(*_OUTPUT, metavar="PAIR.png", required=True, help="a file that does not exist yet")
    draw.add_argument("--image-dir", "--image_path", metavar="DIR", help="the photographs (default: keypoints alone)")
    compare = command("compare", "Set saved reports side by side.", "REPORT [REPORT ...]")
    compare.add_argument("reports", nargs="+", metavar="REPORT", help="a report's folder, or its report.json")
    compare.add_argument(*_OUTPUT, metavar="PAGE.html", help="also write a page with a plot")
    compare.add_argument("--json", action="store_true", help="print one JSON object instead of the table")
    command("compile", "Compile the kernels now instead of on the first run, as in a Dockerfile.", "").add_argument(
        "--workers", type=int, metavar="N", help="processes (default: all cores)"
    )
    return parser
