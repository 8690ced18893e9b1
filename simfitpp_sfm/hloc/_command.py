"""hloc's command lines."""

import argparse
import ast
from collections.abc import Callable
from enum import Enum
from pathlib import Path, PurePath
from typing import Any

import pycolmap

from ..cli.reporting import NO_MODEL, fail, run_reporting
from ..errors import InputError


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
