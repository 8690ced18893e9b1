"""What a run found, as plain data."""

from collections import Counter
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from .errors import count
from .lens_result import LensResult

CONFIG_NAMES = (
    *("undefined", "degenerate", "calibrated", "uncalibrated", "planar", "panoramic", "planar_or_panoramic"),
    *("watermark", "multiple", "calibrated_rig"),
)
REASONS = {
    "few_matches": "too few matches",
    "few_inliers": "too few inliers",
    "chance": "support that chance explains",
    "lookalike": "look-alike: disagrees with the rest of the scene",
    "collinear": "inliers on one line",
    "watermark": "watermark",
    "no_focal_length": "fisheye without a focal length",
}
RESIDUAL_BINS = 24
USED_INLIERS = 15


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
    taught_px: float | None = None  # its own estimate, where it taught the threshold
    draw: int | None = None  # its place in the order that learning drew pairs in
    log10_false_alarms: float | None = None
    loop_error_deg: float | None = None

    @property
    def used(self) -> bool:
        """Whether COLMAP's mappers load this pair."""
        return (self.inliers or 0) >= USED_INLIERS and self.config not in ("undefined", "degenerate")


@dataclass(frozen=True)
class ViewGraph:
    """The images, joined by the pairs that a mapper will use."""

    components: tuple[tuple[int, ...], ...]  # indices into `Result.images`, largest first
    weak_images: tuple[int, ...]  # with fewer than two pairs
    seed_pairs: int  # that can start the incremental mapper at its default of 100 inliers
    can_map: bool
    problems: tuple[str, ...]


@dataclass(frozen=True)
class Unfolding:
    """What the search for duplicate objects and symmetric structure found."""

    outcome: str  # "no_sign" of any; "arranged", and the pairs judged by that; or "undecided", with nothing changed
    rejected_pairs: int  # that only match one copy to another
    revised_pairs: int  # that lost such matches, and keep the others
    doubtful_images: tuple[str, ...]  # that may lie on the wrong copy

    def describe(self) -> str:
        if self.outcome == "no_sign":
            return "no sign of duplicate structure"
        found = "signs of duplicate structure, but too little to arrange the scene by"
        if self.outcome == "arranged" and not self.rejected_pairs + self.revised_pairs:
            found = "signs of duplicate structure, but no pair to change"
        elif self.outcome == "arranged":
            found = (
                f"duplicate structure: {count(self.rejected_pairs, 'pair')} rejected, "
                f"{self.revised_pairs:,} kept without their false matches"
            )
        return found + (f"; {count(len(self.doubtful_images), 'image')} in doubt" if self.doubtful_images else "")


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

    @property
    def learned(self) -> bool:
        return self.source == "learned"

    @property
    def taught_px(self) -> list[float]:
        """The estimates behind the threshold, in the order drawn."""
        drawn = sorted((pair.draw or 0, pair.taught_px) for pair in self.pairs if pair.taught_px)
        return [value for _, value in drawn]

    def to_dict(self) -> dict[str, Any]:
        """The summary that `--json` prints."""
        status = Counter(pair.status for pair in self.pairs)
        graph, unfolding = self.view_graph, self.unfolding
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
            "num_images": len(self.images),
            "num_pairs": len(self.pairs),
            "num_drawn": sum(pair.draw is not None for pair in self.pairs),
            "num_taught": len(self.taught_px),
            **{f"num_{name}": status[name] for name in ("verified", "rejected", "kept")},
            "num_replaced": self.replaced,
            "num_resumed": self.resumed,
            "num_repeated_pairs": self.repeated_pairs,
            "num_self_pairs": self.self_pairs,
            "num_inliers": sum(pair.inliers or 0 for pair in self.pairs),
            "configs": dict(sorted(Counter(p.config for p in self.pairs if p.inliers and p.config).items())),
            "rejections": dict(sorted(Counter(p.reason for p in self.pairs if p.reason).items())),
            "view_graph": graph
            and asdict(graph)
            | {
                "components": [len(component) for component in graph.components],
                "weak_images": [self.images[index] for index in graph.weak_images],
                "problems": list(graph.problems),
            },
            "unfolding": unfolding and asdict(unfolding) | {"doubtful_images": list(unfolding.doubtful_images)},
            "lenses": [each.to_dict() for each in self.lenses],
            "database": self.database and str(self.database),
            "model": None
            if self.model is None
            else {"registered_images": self.model.num_reg_images(), "points": self.model.num_points3D()},
            "warnings": list(self.warnings),
        }
