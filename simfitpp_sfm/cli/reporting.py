"""How every command tells warnings and errors, and which exit status it gives."""

import logging
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

from ..errors import IN_SUMMARY, InputError, logger

if TYPE_CHECKING:
    from ..results.findings import Findings

NO_MODEL = "The mapper built no model. The verified database is written; a report (--report) shows its view graph."


class Outcome(NamedTuple):
    data: dict[str, Any]  # for --json
    text: str
    lacks_model: bool = False  # a mapper ran, and built none


def lacks_model(result: "Findings") -> bool:
    return result.mapped is not None and not result.mapped.registered_images


def run_reporting(action: Callable[[], int], *, prints_summary: bool = False) -> int:
    handler = logging.StreamHandler()
    handler.addFilter(lambda record: not (prints_summary and hasattr(record, IN_SUMMARY)))
    handler.setFormatter(logging.Formatter("warning: %(message)s"))
    logger.addHandler(handler)
    try:
        return action()
    except InputError as error:
        return fail(str(error), 2)
    except MemoryError as error:
        return fail(str(error) or "Out of memory.", 1)
    except OSError as error:
        return fail(str(error) or type(error).__name__, 1)
    except KeyboardInterrupt:
        return fail("Interrupted. The database is whole; run the same command again to go on.", 1)
    finally:
        logger.removeHandler(handler)


def fail(message: str, status: int) -> int:
    print(f"simfitpp-sfm: error: {message}", file=sys.stderr)
    return status
