"""From hloc's arguments and command lines to this package's settings."""

import argparse
import ast
from collections.abc import Callable, Mapping
from dataclasses import replace
from enum import Enum
from pathlib import Path, PurePath
from typing import Any

import pycolmap

from ..cli.reporting import NO_MODEL, fail, run_reporting
from ..errors import InputError
from ..io.colmap.native import as_options
from ..options import FEWEST_MATCHES
from ..results.findings import USED_INLIERS
from ..settings import Settings


def mapper_overrides(given: Any, name: str = "mapper_options") -> dict[str, Any]:
    """What a dictionary sets, or where an options object differs from pycolmap's defaults."""
    kind = pycolmap.IncrementalPipelineOptions
    checked = as_options(kind, given, name)
    return _differences(checked.todict(), kind().todict()) if isinstance(given, kind) else dict(given or {})


def _differences(values: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: _differences(value, defaults[key]) if isinstance(value, dict) else value
        for key, value in values.items()
        if value != defaults[key]
    }


def settings_for(keywords: Mapping[str, Any], overrides: Mapping[str, Any], *, known_poses: bool = False) -> Settings:
    """Pairs that the mapper is told to use, however small, are not rejected for their size.

    A model needs some matches to be fitted to; under known poses one match can be judged.
    """
    rest = dict(keywords)
    report = rest.pop("report", None)
    settings = Settings.from_keywords(rest, report=report)
    wanted = overrides.get("min_num_matches", USED_INLIERS)
    if "min_inliers" in keywords or wanted >= USED_INLIERS:
        return settings
    fewest = max(wanted, 1 if known_poses else FEWEST_MATCHES)
    return replace(settings, options=replace(settings.options, min_inliers=fewest))


def with_given_cameras(settings: Settings) -> Settings:
    return replace(settings, options=replace(settings.options, learn_lens=False))


def parse_option_args(args: list[str], default_options: Any) -> dict[str, Any]:
    """key=value words as a dictionary for a pycolmap options object. Values are Python literals, never run as code."""
    options = {}
    for word in args:
        key, equals, text = word.partition("=")
        if not equals:
            raise InputError(f"The option {word!r} has no value; write key=value.")
        if key not in default_options.todict():
            raise InputError(f"Unknown option {key!r}; the options are {', '.join(default_options.todict())}.")
        options[key] = _value(key, text, getattr(default_options, key))
    return options


def _value(key: str, text: str, default: Any) -> Any:
    try:
        value = ast.literal_eval(text)
    except (ValueError, SyntaxError):
        value = text
    if isinstance(default, str | PurePath):  # the shell may have taken the quotes
        return value if isinstance(value, str) else text
    if isinstance(default, Enum) or hasattr(default, "__members__"):
        value = type(default).__members__.get(str(value).rpartition(".")[2], value)
    accepted = (int, float) if isinstance(default, float) else dict if hasattr(default, "todict") else type(default)
    if not isinstance(value, accepted):
        raise InputError(f"The option {key} is {text!r}; it must be of type {type(default).__name__}.")
    return value


def parser_for(module: str, description: str) -> argparse.ArgumentParser:
    """With the flags that both modules share."""
    parser = argparse.ArgumentParser(prog=f"python -m simfitpp_sfm.hloc.{module}", description=description)
    for name in ("sfm_dir", "image_dir", "pairs", "features", "matches"):
        parser.add_argument(f"--{name}", type=Path, required=True)
    parser.add_argument("--skip_geometric_verification", action="store_true")
    parser.add_argument("--min_match_score", type=float)
    parser.add_argument("--keep_pairs", type=Path, help="a pairs file of those that are true")
    parser.add_argument("--reject_pairs", type=Path, help="a pairs file of those that are false")
    parser.add_argument("--verbose", action="store_true")
    parser.add_argument("--mapper_options", nargs="+", default=[], metavar="KEY=VALUE", help="COLMAP's mapper options")
    return parser


def run_command(parser: argparse.ArgumentParser, main: Callable[..., Any]) -> int:
    """Returns the exit status, which is that of `simfitpp-sfm`."""
    arguments = vars(parser.parse_args())

    def act() -> int:
        arguments["mapper_options"] = _mapper_options(arguments["mapper_options"])
        if "image_options" in arguments:
            arguments["image_options"] = parse_option_args(arguments["image_options"], pycolmap.ImageReaderOptions())
        return fail(NO_MODEL, 1) if main(**arguments) is None else 0

    return run_reporting(act)


def _mapper_options(words: list[str]) -> dict[str, Any]:
    """hloc's help lists the keys of the inner mapper, while its functions take the pipeline's. Both work here."""
    pipeline = pycolmap.IncrementalPipelineOptions()
    inner_keys = pipeline.mapper.todict().keys() - pipeline.todict().keys()
    inner = [word for word in words if word.partition("=")[0] in inner_keys]
    options = parse_option_args([word for word in words if word not in inner], pipeline)
    if inner:
        options["mapper"] = options.get("mapper", {}) | parse_option_args(inner, pipeline.mapper)
    return options
