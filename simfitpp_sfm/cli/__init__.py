"""Arguments in, summary out."""

import json
import logging
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from io import TextIOWrapper
from pathlib import Path
from typing import Any

import simfitpp_sfm as api

from ..errors import InputError
from .arguments import build_parser
from .reporting import NO_MODEL, Outcome, fail, lacks_model, run_reporting

_FIRST_PAIR = (
    "COLMAP's mapper may start badly on these images, so its command names a pair that worked in pycolmap. "
    "If your COLMAP fails from it, use reconstruct."
)


def main(argv: Sequence[str] | None = None) -> int:
    arguments = vars(build_parser().parse_args(argv))
    command, as_json = arguments.pop("command"), arguments.pop("json", False)
    if isinstance(sys.stdout, TextIOWrapper):  # image names need not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    if "scheduler" in arguments:
        _silence_dask()

    def act() -> int:
        outcome = {"compare": _compare, "compile": _compile, "draw": _draw}.get(command, partial(_run, command))(
            arguments
        )
        print(json.dumps(outcome.data) if as_json else outcome.text)
        return fail(NO_MODEL, 1) if outcome.lacks_model else 0

    return run_reporting(act, prints_summary=not as_json)


def _silence_dask() -> None:
    """It logs tracebacks when a connection breaks; our one-line error says the same."""
    with suppress(ImportError):
        import distributed  # noqa: F401  (sets up its handlers)

        for name in ("distributed", "distributed.client", "tornado", "tornado.application"):
            logging.getLogger(name).handlers = [logging.NullHandler()]


def _run(command: str, arguments: dict[str, Any]) -> Outcome:
    if command == "demo":
        from .demo import run_demo

        return run_demo(**arguments)
    if command == "verify":
        result = _with_first_pair(_verify(arguments), arguments)
    else:
        result = (api.reconstruct if command == "reconstruct" else api.learn_threshold)(**arguments)
    lines = [result.summary()]
    if "report" in arguments:
        lines.append(f"Report     {Path(arguments['report'], 'report.html')}")
    if command == "verify" or (result.mapped and result.mapped.left_out):
        from ..report.commands import next_commands

        commands = list(next_commands(result).values())
        others = []
        if result.origin and result.origin.first_pair_ids:  # one command of either program
            lines.append(f"First pair {_FIRST_PAIR}")
            others = [each for each in commands if each.split()[0] != commands[0].split()[0]]
        lines += [f"Next       {each}" for each in commands[:1]] + [f"Or         {each}" for each in others[:1]]
    return Outcome(result.to_dict(), "\n".join(lines), lacks_model(result))


def _verify(arguments: dict[str, Any]) -> "api.Result":
    if "features" not in arguments and "matches" not in arguments:
        return api.verify_database(**arguments)
    if "features" not in arguments or "matches" not in arguments:
        raise InputError(
            "--features and --matches go together; give both, or neither to verify a database's own matches."
        )
    if "output" in arguments:
        raise InputError(
            "--output copies a database that holds matches. With --features, name a new file as --database."
        )
    return api.verify_matches(**arguments)


def _with_first_pair(result: "api.Result", arguments: dict[str, Any]) -> "api.Result":
    """For the mapper command that is printed."""
    from ..mapping.first_pair import find_first_pair
    from ..options import Options

    options = Options(**{name: arguments[name] for name in ("workers", "progress") if name in arguments})
    if result.origin and (ids := find_first_pair(result, options)):
        result = replace(result, origin=replace(result.origin, first_pair_ids=ids))
        if "report" in arguments:
            result.save_report(arguments["report"])
    return result


def _compare(arguments: dict[str, Any]) -> Outcome:
    comparison = api.compare_reports(**arguments)
    return Outcome(comparison.to_dict(), comparison.summary())


def _draw(arguments: dict[str, Any]) -> Outcome:
    from .draw import draw_pair

    return Outcome({}, draw_pair(**arguments))


def _compile(arguments: dict[str, Any]) -> Outcome:
    from ..execution.ahead import compile_ahead
    from ..options import Options

    return Outcome({}, f"The compiled kernels are in {compile_ahead(Options(**arguments).threads)}")
