"""Arguments in, summary out."""

import json
import logging
import sys
from collections.abc import Sequence
from contextlib import suppress
from io import TextIOWrapper
from typing import Any

import simfitpp_sfm as api

from ..errors import InputError, logger
from .arguments import build_parser

Outcome = tuple[dict[str, Any], str]  # as JSON, and as text


def main(argv: Sequence[str] | None = None) -> int:
    arguments = vars(build_parser().parse_args(argv))
    command, as_json = arguments.pop("command"), arguments.pop("json", False)
    if isinstance(sys.stdout, TextIOWrapper):  # image names need not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("warning: %(message)s"))
    logger.addHandler(handler)
    if "scheduler" in arguments:
        _silence_dask()
    try:
        facts, text = _compare(arguments) if command == "compare" else _run(command, arguments)
    except InputError as error:
        return _fail(str(error), 2)
    except (OSError, MemoryError) as error:
        return _fail(str(error) or "Out of memory.", 1)
    except KeyboardInterrupt:
        return _fail("Interrupted. The database is whole; run the same command again to go on.", 1)
    finally:
        logger.removeHandler(handler)
    print(json.dumps(facts) if as_json else text)
    if command in ("reconstruct", "demo") and facts["model"] is None:
        return _fail("The mapper built no model. The verified database is written; --report shows its view graph.", 1)
    return 0


def _silence_dask() -> None:
    """It logs tracebacks when a connection breaks; our one-line error says the same."""
    with suppress(ImportError):
        import distributed  # noqa: F401  (sets up its handlers)

        for name in ("distributed", "distributed.client"):
            logging.getLogger(name).handlers = [logging.NullHandler()]


def _fail(message: str, status: int) -> int:
    print(f"simfitpp-sfm: error: {message}", file=sys.stderr)
    return status


def _run(command: str, arguments: dict[str, Any]) -> Outcome:
    extra: Outcome = {}, ""
    if command == "demo":
        from .demo import run_demo

        result, extra = run_demo(**arguments)
    elif command == "verify":
        result = _verify(arguments)
    else:
        result = (api.reconstruct if command == "reconstruct" else api.learn_threshold)(**arguments)
    report = f"\nReport     {arguments['report']}/report.html" if "report" in arguments and command != "demo" else ""
    return result.to_dict() | extra[0], result.summary() + report + extra[1]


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


def _compare(arguments: dict[str, Any]) -> Outcome:
    comparison = api.compare_reports(**arguments)
    return comparison.to_dict(), comparison.summary()
