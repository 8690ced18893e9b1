"""From a verified database to saved models: the fast way first, and COLMAP's plain mapper on any doubt."""

import shutil
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from ..errors import InputError, logger
from ..execution.progress import Progress
from ..io.colmap import models
from ..io.colmap.native import quiet
from ..results.findings import AS_ASKED, Findings, Mapped, PrincipalPoint
from .fast_mapping import FastMapping
from .mappers import MapperRun
from .model_check import epipolar_errors, kink, misfit, missing_images
from .principal_point import examine_principal_points, refine_principal_points
from .refinement import ON_ALL

USUAL_SIGMA_PX = 1.0  # where nothing was learned: what COLMAP's own limits assume
# The user's mapper options that the fast way obeys. Any other steers how the plain mapper grows or adjusts a model.
_OBEYED = (
    *("num_threads", "random_seed", "extract_colors", "min_num_matches", "triangulation."),
    *("multiple_models", "max_num_models", "min_model_size", "constant_cameras", "constant_rigs", "ba_refine_"),
    *("min_focal_length_ratio", "max_focal_length_ratio", "max_extra_param", "mapper.filter_"),
)
_GIVEN_UP = "the fast way was given up, since "


@dataclass(frozen=True)
class MappingOptions:
    plain_mapper: bool = False
    refine_principal_point: bool = False

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            if value not in (True, False):
                raise InputError(f"Option {name} (--{name.replace('_', '-')}) is {value!r}; it must be True or False.")


class Built(NamedTuple):
    models: dict[int, Any]
    start: str  # as in `Mapped`
    reason: str | None = None
    principal_points: Mapping[int, Sequence[PrincipalPoint]] = {}  # by the model's number, where they were refined

    @property
    def largest(self) -> int | None:
        return max(self.models, key=lambda number: self.models[number].num_reg_images(), default=None)

    @property
    def most_images(self) -> int:
        return max((model.num_reg_images() for model in self.models.values()), default=0)


def build_models(run: MapperRun, folder: Path, result: Findings | None, options: MappingOptions) -> tuple[Any, Mapped]:
    """The largest model goes into the folder itself, others into models/N. Returns the largest, or None."""
    with TemporaryDirectory(prefix="mapping-", dir=folder) as scratch:
        try:
            built = _build(run, Path(scratch), result, options)
            _save(built, folder)
        except OSError:  # on a full disk COLMAP's own files may be cut short, and must not be read
            raise
        except BaseException:
            _rescue(Path(scratch), folder)
            raise
    names = result.images if result else ()
    if built.largest is None:
        return None, Mapped(run.mapper, 0, 0, names, built.start, built.reason)
    model, found = built.models[built.largest], built.principal_points.get(built.largest, ())
    if result and not options.refine_principal_point:
        with quiet(verbose=run.verbose):
            found = examine_principal_points(model, run.incremental_settings(), _sigma_px(result))
    registered = _registered([model])
    return model, Mapped(
        mapper=run.mapper,
        registered_images=len(registered),
        points=model.num_points3D(),
        left_out=tuple(name for name in names if name not in registered),
        start=built.start,
        reason=built.reason,
        principal_points=tuple(found),
        refine_principal_point=options.refine_principal_point,
    )


def _build(run: MapperRun, scratch: Path, result: Findings | None, options: MappingOptions) -> Built:
    """A model that fits its matches is not given up for a smaller one."""
    if reason := _reason_for_plain(run, options):
        return _build_plain(run, scratch, result, options)._replace(reason=reason)
    with run.on_copy(scratch) as copy, Progress(shown=run.options.progress).bar("Adjusting", None, "round") as bar:
        fast, doubt = _build_fast(FastMapping.load(run, copy, _sigma_px(result), bar.update), scratch, result, options)
    if not doubt:
        return fast
    for place in scratch.iterdir():
        shutil.rmtree(place)
    plain = _build_plain(run, scratch, result, options)
    return fast if fast.most_images > plain.most_images else plain._replace(reason=doubt)


def _build_plain(run: MapperRun, scratch: Path, result: Findings | None, options: MappingOptions) -> Built:
    built = run.map_with_restarts(scratch)
    if not options.refine_principal_point:
        return Built(built, "plain")
    settings, sigma_px = run.incremental_settings(), _sigma_px(result)
    with quiet(verbose=run.verbose):
        refined = {number: refine_principal_points(model, settings, sigma_px) for number, model in built.items()}
    return Built(built, "plain", principal_points=refined)


def _reason_for_plain(run: MapperRun, options: MappingOptions) -> str | None:
    if options.plain_mapper:
        return AS_ASKED
    if steering := [name for name in _option_names(run.overrides) if not name.startswith(_OBEYED)]:
        return f"to honour the mapper option {steering[0]}"
    return "the matches are too weak for the fast way" if run.view_graph and not run.view_graph.can_map else None


def _option_names(overrides: Mapping[str, Any]) -> Iterator[str]:
    for name, value in overrides.items():
        yield from (f"{name}.{inner}" for inner in value) if isinstance(value, Mapping) else [name]


def _build_fast(
    fast: FastMapping, scratch: Path, result: Findings | None, options: MappingOptions
) -> tuple[Built, str | None]:
    """The models, unless one of them does not fit its matches; and any reason to take the plain mapper instead."""
    first, why_not, finished = None, None, list[Any]()
    if result and result.coarse_poses and fast.inliers.names:
        first = fast.from_coarse(result.coarse_poses)
        why_not = kink(epipolar_errors(first, fast.inliers))
    elif not fast.has_matches_to_spare():
        return Built({}, "subset"), "the matches are too few for the fast way"

    def starts() -> Iterator[Any]:
        if first and not why_not:
            yield first
        yield from fast.from_mapper(_registered(finished))

    start, refined = "coarse" if first and not why_not else "subset", dict[int, list[PrincipalPoint]]()
    for model in starts():
        fast.complete(model)
        if not model.num_points3D() or _registered([model]) <= _registered(finished):
            continue
        if options.refine_principal_point:
            refined[len(finished)] = refine_principal_points(model, fast.settings, fast.on_all.sigma_px)
            fast.on_all.refine(model, ON_ALL)  # more matches may fit now
        fast.finish(model)
        if doubt := misfit(model, epipolar_errors(model, fast.inliers), fast.on_all.sigma_px, fast.settings):
            return Built({}, start), _GIVEN_UP + doubt
        (place := scratch / str(len(finished))).mkdir()
        model.write(str(place))  # for `_rescue`
        finished.append(model)
    doubt = missing_images(finished, _expected(fast, result))
    return Built(dict(enumerate(finished)), start, why_not, refined), doubt and _GIVEN_UP + doubt


def _expected(fast: FastMapping, result: Findings | None) -> list[str]:
    """The images that the plain mapper is likely to register."""
    graph = result.view_graph if result else None
    if not (result and graph) or graph.unlikely_images is None or fast.run.mapper == "global":
        return fast.largest_component()
    return sorted(set(result.images).difference(result.names(graph.unlikely_images)))


def _sigma_px(result: Findings | None) -> float:
    return result.sigma_px if result and result.source != "fallback" else USUAL_SIGMA_PX


def _registered(built: Collection[Any]) -> set[str]:
    return {image.name for model in built for image in model.images.values() if image.has_pose}


def _save(built: Built, folder: Path) -> None:
    """From memory: the global mapper numbers its folders otherwise than the models that it returns."""
    if built.largest is None:
        if (folder / "images.bin").exists():
            logger.warning(f"The model in {folder} is from an earlier run.")
        return
    models.save_model(built.models[built.largest], folder)
    models.remove_earlier(folder)
    models.save_others({number: model for number, model in built.models.items() if number != built.largest}, folder)


def _rescue(scratch: Path, folder: Path) -> None:
    """Keep what a stopped mapper had finished, beside an earlier run's models and in the place of none."""
    with suppress(OSError, ValueError), quiet():
        if finished := models.read_finished(scratch):
            places = ", ".join(map(str, models.save_others(finished, folder)))
            logger.warning(f"Mapping stopped early. The models that it had finished are in {places}.")
