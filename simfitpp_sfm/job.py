"""One call's settings, and the steps between its files and the stage."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from .errors import InputError, count
from .execution import checkpoint
from .execution.work import Pool, progress_bar
from .io.checks import lacking
from .io.colmap import importing
from .io.colmap.cameras import CameraOptions
from .io.colmap.database import Database
from .io.colmap.database_scene import DatabaseScene
from .io.colmap.sqlite import beside, copy_database, replacing, transaction
from .io.folders import as_path, check_folder
from .io.hdf5.inputs import FileOptions, FileScene, MatchedFiles, take_fields
from .io.pairs import PairList, read_pairs
from .options import Options
from .result import Result
from .scene import pair_names
from .stage import verify_scene
from .two_view.estimators import require

logger = logging.getLogger("simfitpp_sfm")


@dataclass(frozen=True)
class Job:
    options: Options
    files: FileOptions
    cameras: CameraOptions
    policy: str  # see `verify_scene`
    report: Path | None

    @classmethod
    def from_keywords(
        cls, keywords: dict[str, Any], report: Any = None, keep_existing: bool = False, replace_all: bool = False
    ) -> "Job":
        """Check all that can be checked without opening an input."""
        if keep_existing and replace_all:
            raise InputError("--keep-existing and --replace-all contradict each other; pass one of them.")
        files = FileOptions(**take_fields(FileOptions, keywords))
        cameras = CameraOptions(**take_fields(CameraOptions, keywords))
        others = [field.name for kind in (FileOptions, CameraOptions) for field in fields(kind)]
        options = Options.from_keywords(keywords, also=[*others, "report", "pairs"])
        require(options.chosen_estimator)
        policy = "none" if keep_existing else "all" if replace_all else "rebuildable"
        return cls(options, files, cameras, policy, None if report is None else check_folder(as_path(report, "report")))

    def check_target(self, database: Path) -> Path:
        if self.report and database.absolute() in (self.report.absolute(), *self.report.absolute().parents):
            raise InputError(f"--report {self.report} needs a folder where the database {database} goes; rename one.")
        return database

    def refuse_file_options(self) -> None:
        if self.cameras != CameraOptions() or replace(self.files, skip_missing=False) != FileOptions():
            raise InputError(
                "The camera, image and match-score options apply to --features and --matches. "
                "A database brings its own cameras and has no scores; drop them."
            )

    def database_scene(self, database: Database, pairs: Any) -> tuple[DatabaseScene, PairList]:
        """The scene of a database's raw matches, or of those that a pairs file lists."""
        skip, warnings = self.files.skip_missing, list[str]()
        listed = None
        if pairs is not None:
            listed = read_pairs(as_path(pairs, "pairs"), database.read_images(), str(database.path), skip, warnings)
        scene = DatabaseScene(database, listed.pairs if listed else None, skip)
        if listed:
            absent = sorted(listed.pairs - {pair_names(scene, pair) for pair in scene.num_matches})
            lacking(f"pair(s) in {pairs} without matches in {database.path}", list(map(repr, absent)), skip, warnings)
        _require_matches(scene)
        scene.warnings += warnings
        return scene, listed or PairList()

    @contextmanager
    def target_database(self, files: MatchedFiles, path: Path) -> Iterator[Database]:
        """The database to fill, locked and listing the images: a new one, or the user's own."""
        if not path.exists() or (path.is_file() and not path.stat().st_size and not beside(path, "-wal").exists()):
            with importing.image_database(files, files.entries, self.cameras) as scratch:
                importing.require_cameras(files, importing.read_groups(scratch), self.cameras)
                with replacing(path, lambda partial: copy_database(scratch, partial)) as connection:
                    yield Database(connection, path)
            return
        with transaction(path, write=True) as connection:
            database = Database(connection, path)
            stored = database.read_images()
            shared = sorted(files.paired & stored.keys())
            self.cameras.check_against({name: (stored[name].camera_id, stored[name].camera) for name in shared}, path)
            if stored and self.policy != "none":
                files.require(stored, str(path), "--keep-existing adds new images. ")
            elif new := (files.paired if stored else set(files.entries)).difference(stored):
                with importing.image_database(files, new, self.cameras) as scratch:
                    groups = importing.read_groups(scratch)
                importing.require_cameras(files, [*stored, *groups], self.cameras)
                importing.add_images(database, groups, self.cameras.shares_cameras)
            yield database

    def import_files(self, files: MatchedFiles, database: Database) -> tuple[FileScene, int]:
        """Write keypoints and raw matches. Also returns how many outdated geometries that removed."""
        stored = database.read_images()
        scene = FileScene(files, {name: image.camera for name, image in stored.items()})
        importing.write_keypoints(database, scene, stored, files.warnings)
        pairs = progress_bar(self.options, "Importing", len(scene.pairs), range(len(scene.pairs)))
        return scene, importing.write_matches(database, scene, stored, self.policy == "none", pairs)

    def verify_files(
        self, files: MatchedFiles, database: Database, pool: Pool, poses: Mapping[str, tuple[float, ...]] | None = None
    ) -> Result:
        imported, dropped = self.import_files(files, database)
        scene = DatabaseScene(database, files.keys, self.files.skip_missing)
        require_file_matches(scene.num_matches, files)
        uncertainty = {image.name: image.uncertainty for image in imported.images}
        scene.images = [
            replace(image, uncertainty=uncertainty.get(image.name), cam_from_world=poses[image.name] if poses else None)
            for image in scene.images
        ]
        result = self.verify(scene, pool)
        return with_notes(replace(result, replaced=result.replaced + dropped), files.warnings, files.listed)

    def verify(self, scene: DatabaseScene, pool: Pool) -> Result:
        path = scene.database.path
        result = verify_scene(scene, self.policy, self.options, pool, beside(path, checkpoint.SUFFIX))
        return replace(result, database=path, warnings=(*scene.warnings, *result.warnings))

    def finish(self, result: Result) -> Result:
        """Once the database is committed: drop the checkpoint, tell the warnings, write the report."""
        if result.database:
            beside(result.database, checkpoint.SUFFIX).unlink(missing_ok=True)
        graph = result.view_graph
        for warning in (*result.warnings, *(graph.problems if graph and not graph.can_map else ())):
            logger.warning(warning)
        if self.report:
            result.save_report(self.report)
        return result


def with_notes(result: Result, warnings: list[str], listed: PairList) -> Result:
    warnings = [*warnings, *result.warnings]
    return replace(result, warnings=tuple(warnings), repeated_pairs=listed.repeated, self_pairs=listed.self_pairs)


def require_file_matches(numbers: Mapping[int, int], files: MatchedFiles) -> None:
    if not any(numbers.values()):
        path = files.match_file.file.path
        raise InputError(f"Every pair in {path} is empty; check the matcher and --min-match-score.")


def _require_matches(scene: DatabaseScene) -> None:
    if any(scene.num_matches.values()):
        return
    if verified := sum(stored.num_inliers > 0 for stored in scene.stored.values()):
        raise InputError(
            f"{scene.database.path} has no raw matches, only the inliers of {count(verified, 'verified pair')}, and a "
            "threshold learned from those is biased low. Import the raw matches, or let `verify --replace-all` copy "
            "the inliers to the matches table and verify them again."
        )
    raise InputError(f"{scene.database.path} has no raw matches; run a matcher first.")
