"""One call's keywords, sorted by the step they are for and checked before any input is opened."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from .errors import InputError
from .io.colmap.cameras import CameraOptions
from .io.folders import PathLike
from .io.hdf5.inputs import FileOptions
from .options import Options, OverruleFiles, Replace
from .report.save import check_report_folder
from .two_view.estimators import require


@dataclass(frozen=True)
class Settings:
    options: Options
    files: FileOptions
    cameras: CameraOptions
    replace: Replace
    report: Path | None
    overrules: OverruleFiles

    @classmethod
    def from_keywords(
        cls,
        keywords: Mapping[str, Any],
        *,
        report: PathLike | None = None,
        keep_existing: bool = False,
        replace_all: bool = False,
    ) -> "Settings":
        if keep_existing and replace_all:
            raise InputError("--keep-existing and --replace-all contradict each other; pass one of them.")
        rest = dict(keywords)
        files = FileOptions(**_take_fields(FileOptions, rest))
        cameras = CameraOptions(**_take_fields(CameraOptions, rest))
        overrules = OverruleFiles(**_take_fields(OverruleFiles, rest))
        others = [field.name for kind in (FileOptions, CameraOptions, OverruleFiles) for field in fields(kind)]
        options = Options.from_keywords(rest, also=[*others, "report", "pairs"])
        require(options.chosen_estimator)
        options = replace(options, learn_lens=False) if cameras.params else options  # they are the user's word
        policy = Replace.NONE if keep_existing else Replace.ALL if replace_all else Replace.REBUILDABLE
        return cls(options, files, cameras, policy, None if report is None else check_report_folder(report), overrules)

    def check_target(self, database: Path) -> None:
        if self.report and database.absolute() in (self.report.absolute(), *self.report.absolute().parents):
            raise InputError(f"--report {self.report} needs a folder where the database {database} goes; rename one.")

    def refuse_rig_config(self, job: str) -> None:
        if self.cameras.rig_config:
            raise InputError(f"A rig configuration has no effect on {job}; drop it.")

    def refuse_file_options(self) -> None:
        if (
            replace(self.cameras, image_dir=None) != CameraOptions()
            or replace(self.files, skip_missing=False) != FileOptions()
        ):
            raise InputError(
                "The camera, rig, image-size and match-score options apply to --features and --matches. "
                "A database brings its own cameras and rigs, and has no scores; drop them."
            )


def _take_fields(kind: type, keywords: dict[str, Any]) -> dict[str, Any]:
    """Remove and return the keywords that are fields of a dataclass."""
    return {field.name: keywords.pop(field.name) for field in fields(kind) if field.name in keywords}
