"""Small services of pycolmap that several steps need."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pycolmap

from ...errors import InputError


@contextmanager
def quiet(*, verbose: bool = False) -> Iterator[None]:
    """Keep COLMAP's log off the terminal, unless `verbose`. Any log file still gets it."""
    logging = pycolmap.logging
    before = logging.alsologtostderr, logging.logtostderr, logging.stderrthreshold
    if not verbose:
        logging.alsologtostderr, logging.logtostderr, logging.stderrthreshold = False, False, 3
    try:
        yield
    finally:
        logging.alsologtostderr, logging.logtostderr, logging.stderrthreshold = before


@contextmanager
def scratch_database() -> Iterator[Path]:
    """An empty database with the installed pycolmap's schema, gone afterwards."""
    with TemporaryDirectory(prefix="simfitpp-") as folder:
        path = Path(folder) / "database.db"
        pycolmap.Database.open(str(path)).close()
        yield path


def colmap_says(error: Exception) -> str:
    """Its message, short enough for one of ours."""
    return " ".join(str(error).split())[:300]


def as_options(kind: Any, given: Any, name: str) -> Any:
    """A fresh pycolmap options object of this kind, from one, from a dictionary, or from None."""
    try:
        return copy.deepcopy(given) if isinstance(given, kind) else kind(dict(given or {}))
    except (TypeError, ValueError, AttributeError) as error:
        raise InputError(f"pycolmap refuses {name}: {colmap_says(error)}") from error
