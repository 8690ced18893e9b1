"""Stand-in for `hloc.reconstruction`."""

from pathlib import Path
from typing import Any

import pycolmap

from ..io.colmap.cameras import import_photographs
from ..io.folders import as_path
from ..job import Job, logger
from ..mapping import run_mapper
from ._database import build_database, check_mapper_options

__all__ = ["main"]
_MOST_THREADS = 16  # as in hloc: bundle adjustment gets slower beyond


def main(
    sfm_dir: Path,
    image_dir: Path,
    pairs: Path,
    features: Path,
    matches: Path,
    camera_mode: Any = pycolmap.CameraMode.AUTO,
    verbose: bool = False,
    skip_geometric_verification: bool = False,
    min_match_score: float | None = None,
    image_list: list[str] | None = None,
    image_options: dict[str, Any] | None = None,
    mapper_options: dict[str, Any] | None = None,
    **options: Any,
) -> Any:
    """Import, verify and map as hloc does. Returns the largest `pycolmap.Reconstruction`, or None.

    Further keywords are this package's options, and `report`.
    """
    sfm_dir, image_dir, report = (
        as_path(sfm_dir, "sfm_dir"),
        as_path(image_dir, "image_dir"),
        options.pop("report", None),
    )
    given = {"image_dir": image_dir, "camera_mode": camera_mode, "min_match_score": min_match_score}
    job = Job.from_keywords(options | given, report)
    check_mapper_options(pycolmap.IncrementalPipelineOptions, mapper_options)
    reader = job.cameras.reader_options | dict(image_options or {})

    def add_images(database: Path) -> None:
        import_photographs(database, image_dir, list(map(str, image_list or ())), job.cameras.mode, reader)

    source = f"the image folder {image_dir}" + (" with image_list" if image_list else "")
    build_database(sfm_dir, add_images, source, (features, matches, pairs), job, skip_geometric_verification)
    pycolmap.logging.set_log_destination(pycolmap.logging.INFO, str(sfm_dir / "colmap.LOG."))
    (sfm_dir / "models").mkdir(exist_ok=True)
    settings = {"num_threads": min(job.options.threads, _MOST_THREADS), **(mapper_options or {})}
    model = run_mapper(sfm_dir, image_dir, "incremental", settings, job.options.progress, verbose)
    if model is None:
        logger.error("The mapper built no model.")
    return model
