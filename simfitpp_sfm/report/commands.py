"""The commands that a report suggests. Each works as pasted into a POSIX shell, from any folder."""

import shlex
from pathlib import Path

from ..io.folders import free_path
from ..options import ESTIMATORS, Options, as_flags
from ..results.derived import needs_global_mapper, point_error_px
from ..results.findings import AS_ASKED, FIRST_PAIR_ANGLE, FORWARD_FLAG, USED_INLIERS, Findings, Origin
from .advice import has_global_mapper

# COLMAP's incremental mapper limits reprojection errors in pixels, whatever the noise.
MAPPER_LIMIT_PX = 4.0
_LIMITS_PX = {
    "init_max_error": 4.0,
    "filter_max_reproj_error": 4.0,
    "tri_merge_max_reproj_error": 4.0,
    "tri_complete_max_reproj_error": 4.0,
    "abs_pose_max_error": 12.0,
}


def next_commands(result: Findings) -> dict[str, str]:
    """By their titles, the surest first. A report that does not say where its input lay may have none."""
    origin = result.origin or (result.database and Origin("", str(result.database)))
    if not origin or (result.view_graph and not result.view_graph.can_map):
        return {}
    start, options = ["--database", origin.database], [*_option_flags(result), *origin.overrule_flags]
    if not result.view_graph:
        return {"Verify the matches": shlex.join(["simfitpp-sfm", "verify", *start, *origin.input_flags, *options])}
    images = ["--image-dir", origin.image_dir] if origin.image_dir else []

    def reconstruct(folder: str, *more: str) -> str:
        output = free_path(Path(origin.database).with_name(folder))
        return shlex.join(["simfitpp-sfm", "reconstruct", *start, "--output", output, *images, *options, *more])

    own = {"Build a model": reconstruct("model")}
    if has_global_mapper(result):
        own["Build a model with the global mapper"] = reconstruct("global-model", "--mapper", "global")
    if origin.fits_old_colmap:
        found = {"Map with COLMAP": mapper_command(result, origin)} | own
    else:
        title = "Map with the COLMAP that last opened this database, or a later one (earlier ones may fail on it)"
        found = own | {title: mapper_command(result, origin)}
    return (
        dict(sorted(found.items(), key=lambda entry: "global" not in entry[0]))
        if needs_global_mapper(result)
        else found
    )


def overrule_command(result: Findings, report: Path) -> str | None:
    """The same run again with the two files that the page saves, from the folder that they are in.

    It replaces that run's results, so that no uncorrected model stays where other programs look for it.
    """
    if not (origin := result.origin) or not result.view_graph:
        return None
    images = ["--image-dir", origin.image_dir] if origin.image_dir else []
    job = ["verify", "--database", origin.database, *images]
    if mapped := result.mapped:
        source = ["--database", origin.copied_from] if origin.copied_from else []
        job = ["reconstruct", *source, *origin.input_flags, "--output", str(Path(origin.database).parent)]
        job += ["--mapper", mapped.mapper] * (mapped.mapper != "incremental")
        job += ["--plain-mapper"] * (mapped.reason == AS_ASKED)
        job += ["--refine-principal-point"] * mapped.refine_principal_point
        if not source and "--matches" not in job:  # an earlier release did not note what it had copied
            return None
    files = ["--keep-pairs", "keep-pairs.txt", "--reject-pairs", "reject-pairs.txt"]
    return shlex.join(["simfitpp-sfm", *job, *_option_flags(result), *files, "--report", str(report.absolute())])


def draw_command(result: Findings) -> str | None:
    """It lacks the two names, which go at its end."""
    if not (origin := result.origin) or not result.view_graph:
        return None
    images = ["--image-dir", origin.image_dir] if origin.image_dir else []
    return shlex.join(["simfitpp-sfm", "draw", "--database", origin.database, *images])


def mapper_command(result: Findings, origin: Origin) -> str:
    """It needs a folder of images, but only for the points' colours."""
    database, graph = Path(origin.database), result.view_graph
    output = free_path(database.with_name("sparse"))
    words = ["colmap", "mapper", "--database_path", origin.database]
    words += ["--image_path", origin.image_dir or str(database.parent), "--output_path", output]
    words += [] if origin.image_dir else ["--Mapper.extract_colors", "0"]
    if (fewest := result.options.get("min_inliers", USED_INLIERS)) < USED_INLIERS:
        words += ["--Mapper.min_num_matches", str(fewest)]
    if graph and len(graph.components[0]) == 2:
        words += ["--Mapper.tri_ignore_two_view_tracks", "0"]
    if origin.first_pair_ids or (graph and graph.moves_forward):  # wrong focal lengths can feign forward motion
        words += FORWARD_FLAG.split()
    if origin.first_pair_ids:  # every further model would start from the same pair
        words += [
            word
            for side, id_ in enumerate(origin.first_pair_ids, 1)
            for word in (f"--Mapper.init_image_id{side}", str(id_))
        ]
        words += ["--Mapper.init_min_tri_angle", str(FIRST_PAIR_ANGLE), "--Mapper.multiple_models", "0"]
    words += graph.limit_flags if graph else []
    if result.source != "fallback" and (factor := point_error_px(result) / MAPPER_LIMIT_PX) > 1:
        words += [word for name, limit in _LIMITS_PX.items() for word in (f"--Mapper.{name}", f"{limit * factor:.3g}")]
    return f"{shlex.join(['mkdir', '-p', output])} && {shlex.join(words)}"


def _option_flags(result: Findings) -> list[str]:
    usual = Options().describe()
    changed = {name: value for name, value in result.options.items() if value != usual.get(name, value)}
    if changed.get("estimator") not in ESTIMATORS:  # one of the user's own has no flag
        changed.pop("estimator", None)
    return as_flags(changed)
