"""What a run found, as plain data."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

from ..errors import count, examples
from .lenses import LensResult
from .scene_view import SceneView

CONFIG_NAMES = (
    *("undefined", "degenerate", "calibrated", "uncalibrated", "planar", "panoramic", "planar_or_panoramic"),
    *("watermark", "multiple", "calibrated_rig"),
)
REASONS = {  # each follows a number of rejected pairs
    "few_matches": "with too few matches",
    "few_inliers": "with too few inliers",
    "chance": "no better than chance",
    "lookalike": "as look-alike",
    "collinear": "with inliers on one line",
    "watermark": "as watermark",
    "no_focal_length": "for a fisheye without a focal length",
    "user": "by --reject-pairs",
}
RESIDUAL_BINS = 24  # of the report's histogram, between zero and the threshold
USED_INLIERS = 15  # COLMAP's mappers ignore a pair with fewer
AS_ASKED = "as asked"  # the reason for the plain mapper under --plain-mapper
FIRST_PAIR_ANGLE = 4  # degrees. From this angle on, the matches of a prescribed first pair are triangulated
FORWARD_FLAG = "--Mapper.init_max_forward_motion 1"  # lets the incremental mapper start on a straight drive


@dataclass(frozen=True, slots=True)
class PairResult:
    """One image pair. A field is None where the run did not find it out."""

    image1: str
    image2: str
    status: str  # "verified", "rejected", "kept" (as it was in the database) or "unverified"
    matches: int | None = None
    inliers: int | None = None
    config: str | None = None  # one of CONFIG_NAMES
    reason: str | None = None  # for a rejection: a key of REASONS
    threshold_px: float | None = None  # that it was verified at
    taught_px: float | None = None  # its own estimate, where that counts towards the threshold
    draw: int | None = None  # its place in the order that learning drew pairs in
    log10_false_alarms: float | None = None
    loop_error_deg: float | None = None

    @property
    def used(self) -> bool:
        """Whether COLMAP's mappers load this pair."""
        return (self.inliers or 0) >= USED_INLIERS and self.config not in ("undefined", "degenerate")


COLUMNS = tuple(column.name for column in fields(PairResult))


@dataclass(frozen=True)
class ViewGraph:
    """The images, joined by the pairs that a mapper will use."""

    components: tuple[tuple[int, ...], ...]  # indices into `Result.images`, largest first
    weak_images: tuple[int, ...]  # with fewer than two pairs
    seed_pairs: int  # that can start the incremental mapper at its default of 100 inliers
    can_map: bool
    problems: tuple[str, ...]
    # Those that the incremental mapper is unlikely to register. None where there is no forecast.
    unlikely_images: tuple[int, ...] | None = None
    moves_forward: bool = False  # in every pair that could start the incremental mapper, which by default refuses that
    camera_limits: dict[str, float] = field(default_factory=dict, hash=False)  # its options, if a camera exceeds them
    wrong_mounting: bool = False  # the matches contradict that of a rig, so `reconstruct` maps without rigs

    @property
    def limit_flags(self) -> list[str]:
        return [word for name, value in self.camera_limits.items() for word in (f"--Mapper.{name}", f"{value:g}")]


@dataclass(frozen=True)
class Connections:
    """What a mapper gets from a database."""

    pairs: int
    inliers: int
    images: int  # in the largest component


@dataclass(frozen=True)
class PrincipalPoint:
    """Of a camera that several images of the model share."""

    camera_id: int
    outcome: str  # "refined"; or else "off_centre" where that would help, "fits" as it is, or "undetermined"
    shift_px: float | None  # by which it was moved, or roughly would be


@dataclass(frozen=True)
class Mapped:
    """What a mapper made of the scene."""

    mapper: str
    registered_images: int  # in the largest model; 0 if it built none
    points: int
    left_out: tuple[str, ...]
    # Where the poses came from: the "coarse" reconstruction, the mapper on a "subset" of the tracks, or the "plain" one
    start: str = "plain"
    reason: str | None = None  # for not taking a faster way
    principal_points: tuple[PrincipalPoint, ...] = ()
    refine_principal_point: bool = False  # whether that was asked for

    def to_dict(self) -> dict[str, Any]:
        return asdict(self) | {
            "left_out": list(self.left_out),
            "principal_points": list(map(asdict, self.principal_points)),
        }

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Mapped":
        points = tuple(PrincipalPoint(**each) for each in data.get("principal_points", ()))
        lists: dict[str, Any] = {"left_out": tuple(data["left_out"]), "principal_points": points}
        return cls(**data | lists)

    def describe_start(self) -> str:
        way = {
            "coarse": "the fast way, from the coarse reconstruction",
            "subset": f"the fast way, from the {self.mapper} mapper on a subset of the tracks",
        }.get(self.start, f"COLMAP's plain {self.mapper} mapper")
        return f"{way}: {self.reason}" if self.reason else way

    def describe(self) -> str:
        images = count(self.registered_images + len(self.left_out), "image")
        return f"{self.registered_images:,} of {images} registered, with {count(self.points, 'point')}"


@dataclass(frozen=True)
class Origin:
    """Where a run's data lies, for the report's title, commands and thumbnails. Paths are absolute."""

    name: str
    database: str  # the one that was written or read, or else where one could go
    image_dir: str | None = None
    input_flags: tuple[str, ...] = ()  # that would import the same input into that database
    model_dir: str | None = None
    fits_old_colmap: bool = True  # whether every COLMAP 3 from 3.8 on can use the database
    first_pair_ids: tuple[int, ...] = ()  # two of its images that COLMAP's mapper was seen to start well from
    overrule_flags: tuple[str, ...] = ()  # --keep-pairs and --reject-pairs, as the run had them
    copied_from: str | None = None  # the user's database, where `database` is a copy of it


@dataclass(frozen=True)
class Unfolding:
    """What the search for duplicate objects and symmetric structure found."""

    outcome: str  # "no_sign" of any; "arranged", with look-alikes or doubts; or "undecided": too weak to check
    rejected_pairs: int  # that only match one copy to another
    revised_pairs: int  # that lost false matches, and keep the others
    doubtful_images: tuple[str, ...]  # that may lie in the wrong place
    deciding_pairs: tuple[tuple[str, str], ...] = ()  # on which their place hangs
    moving: bool = False  # whether something moves in the scene

    def describe(self) -> str:
        changes = f"{count(self.rejected_pairs, 'pair')} rejected, {self.revised_pairs:,} cleaned of false matches"
        if self.moving:
            found = f"something moves in the scene: {changes}"
        elif self.outcome == "undecided":
            found = "the matches are too weak to check for look-alikes"
        elif self.outcome == "no_sign":
            found = "no sign of duplicate structure"
        else:
            found = f"duplicate structure{' or a moved object' * bool(self.doubtful_images)}: {changes}"
        return found + (f"; {count(len(self.doubtful_images), 'image')} in doubt" if self.doubtful_images else "")

    def to_dict(self) -> dict[str, Any]:
        names = {"doubtful_images": list(self.doubtful_images), "deciding_pairs": list(map(list, self.deciding_pairs))}
        return asdict(self) | names

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Unfolding":
        pairs = tuple(map(tuple, data.get("deciding_pairs", ())))
        names: dict[str, Any] = {"doubtful_images": tuple(data["doubtful_images"]), "deciding_pairs": pairs}
        return cls(**data | names)


@dataclass(frozen=True)
class Positions:
    """How the images' position priors fit the coarse reconstruction."""

    images: int  # that have one
    geographic: bool
    error: float | None  # along one axis, in metres if geographic. None where they do not follow the cameras
    wrong_images: tuple[str, ...]
    rejected_pairs: int  # that joined places far apart

    def describe(self) -> str:
        fit = "they do not follow the cameras, and were not used"
        if self.error is not None:
            fit = f"they fit to about {self.error:.2g} {'m' if self.geographic else 'of their units'}"
        parts = [f"{count(self.images, 'image')} with a prior", fit]
        parts += [f"{count(self.rejected_pairs, 'pair')} between distant places rejected"] * bool(self.rejected_pairs)
        parts += [f"wrong or stale for {examples(self.wrong_images)}"] * bool(self.wrong_images)
        return "; ".join(parts)


@dataclass(frozen=True)
class Findings:
    """The data of a `Result`, which is all that a report is made from."""

    threshold_px: float
    sigma_px: float
    source: str  # "learned", or else "fixed", "bound" or "fallback"
    interval_px: tuple[float, float] | None  # 95%, of the geometric mean
    bounds_px: tuple[float, float]
    rounding_px: float  # the noise that float16 or a grid adds to a coordinate
    warnings: tuple[str, ...]
    options: dict[str, Any] = field(repr=False)
    versions: dict[str, str] = field(repr=False)
    images: tuple[str, ...] = field(repr=False)
    pairs: tuple[PairResult, ...] = field(repr=False)
    residual_counts: tuple[int, ...] = field(repr=False)  # held-out residuals over their pair's threshold, from 0 to 1
    view_graph: ViewGraph | None = field(default=None, repr=False)  # None where nothing was verified
    replaced: int = 0  # geometries that the database had before
    resumed: int = 0  # pairs taken from a checkpoint
    repeated_pairs: int = 0
    self_pairs: int = 0
    database: Path | None = None
    model: Any = field(default=None, repr=False, compare=False)  # from `reconstruct`: a pycolmap.Reconstruction
    inlier_bound_px: float | None = None  # on the stored matches, at the scene's threshold; None where none were
    unfolding: Unfolding | None = None  # None where look-alikes were not looked for
    lenses: tuple[LensResult, ...] = field(default=(), repr=False)  # empty where none were to be learned
    before: Connections | None = None  # None where no geometry was replaced
    mapped: Mapped | None = None  # from `reconstruct`
    origin: Origin | None = field(default=None, repr=False, compare=False)
    positions: Positions | None = None  # None without priors, or where the matches were too weak to check them
    view: SceneView | None = field(default=None, repr=False, compare=False)  # what the page draws; not public
    # By image name, each a `CoarsePose`. They are for mapping alone: not public, and in no report.
    coarse_poses: Mapping[str, Any] = field(default_factory=dict, repr=False, compare=False)

    @property
    def learned(self) -> bool:
        return self.source == "learned"

    @property
    def taught_px(self) -> list[float]:
        """The estimates behind the threshold, in the order drawn."""
        drawn = sorted((pair.draw or 0, pair.taught_px) for pair in self.pairs if pair.taught_px)
        return [value for _, value in drawn]

    @property
    def after(self) -> Connections | None:
        if not self.view_graph:
            return None
        inliers = [pair.inliers or 0 for pair in self.pairs if pair.used]
        return Connections(len(inliers), sum(inliers), len(self.view_graph.components[0]))

    def names(self, images: Iterable[int]) -> list[str]:
        return [self.images[index] for index in images]

    def to_dict(self) -> dict[str, Any]:
        """The summary that `--json` prints."""
        counts = counts_of(self)
        graph, unfolding, mapped = self.view_graph, self.unfolding, self.mapped
        return {
            "threshold_px": self.threshold_px,
            "sigma_px": self.sigma_px,
            "learned": self.learned,
            "source": self.source,
            "interval_px": self.interval_px and list(self.interval_px),
            "bounds_px": list(self.bounds_px),
            "rounding_px": self.rounding_px,
            "inlier_bound_px": self.inlier_bound_px,
            "method": self.options["method"],
            "seed": self.options["seed"],
            "num_images": counts.images,
            "num_pairs": counts.pairs,
            "num_drawn": counts.drawn,
            "num_taught": counts.taught,
            "num_verified": counts.verified,
            "num_rejected": counts.rejected,
            "num_kept": counts.kept,
            "num_replaced": self.replaced,
            "num_resumed": self.resumed,
            "num_repeated_pairs": self.repeated_pairs,
            "num_self_pairs": self.self_pairs,
            "num_inliers": counts.inliers,
            "configs": counts.configs,
            "rejections": counts.rejections,
            "view_graph": graph
            and asdict(graph)
            | {
                "components": [len(component) for component in graph.components],
                "weak_images": self.names(graph.weak_images),
                "unlikely_images": None if graph.unlikely_images is None else self.names(graph.unlikely_images),
                "problems": list(graph.problems),
            },
            "unfolding": unfolding and unfolding.to_dict(),
            "positions": self.positions
            and asdict(self.positions) | {"wrong_images": list(self.positions.wrong_images)},
            "lenses": [each.to_dict() for each in self.lenses],
            "database": self.database and str(self.database),
            "before": self.before and asdict(self.before),
            "after": (after := self.after) and asdict(after),
            "model": {"registered_images": mapped.registered_images, "points": mapped.points}
            if mapped and mapped.registered_images
            else None,
            "mapped": mapped and mapped.to_dict(),
            "warnings": list(self.warnings),
        }


@dataclass(frozen=True)
class Counts:
    """A run's totals, which the JSON, the summary and the page all show."""

    images: int
    pairs: int
    drawn: int  # pairs that were sampled to learn the threshold
    taught: int  # those of them whose estimate counts
    verified: int
    rejected: int
    kept: int
    inliers: int
    configs: dict[str, int]  # the pairs with inliers, by their configuration
    rejections: dict[str, int]  # the rejected pairs, by their reason


def counts_of(result: Findings) -> Counts:
    pairs = result.pairs
    status = Counter(pair.status for pair in pairs)
    return Counts(
        images=len(result.images),
        pairs=len(pairs),
        drawn=sum(pair.draw is not None for pair in pairs),
        taught=len(result.taught_px),
        verified=status["verified"],
        rejected=status["rejected"],
        kept=status["kept"],
        inliers=sum(pair.inliers or 0 for pair in pairs),
        configs=dict(sorted(Counter(pair.config for pair in pairs if pair.inliers and pair.config).items())),
        rejections=dict(sorted(Counter(pair.reason for pair in pairs if pair.reason).items())),
    )


def pair_columns(result: Findings) -> dict[str, list[Any]]:
    """The pairs by column, with each image as its index in `result.images`."""
    place = {name: index for index, name in enumerate(result.images)}
    columns = {name: [getattr(pair, name) for pair in result.pairs] for name in COLUMNS}
    return columns | {side: [place[name] for name in columns[side]] for side in ("image1", "image2")}
