"""The one exception for bad input, the logger for warnings, and wording that their messages share."""

import logging
from collections.abc import Iterable

logger = logging.getLogger("simfitpp_sfm")
IN_SUMMARY = "in_summary"  # marks the log records that a summary repeats


class InputError(ValueError):
    """A file, image, pair or option cannot be used. The message names it and the remedy; nothing was written."""


def examples(items: Iterable[object], most: int = 3) -> str:
    """The first few items, for a message that shows what something looks like."""
    shown = [repr(item) for item in items]
    rest = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest if shown else "nothing"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + ("" if number == 1 else "s")
