"""Small services of pycolmap that several steps need."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import pycolmap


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
