"""Every setting of the method, with its default, its range and its reason."""

import dataclasses
import difflib
import math
import numbers
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from statistics import NormalDist
from typing import Any

from .errors import InputError

FEWEST_MATCHES = 8  # to fit a model to: a minimal sample, and one match to judge it by
METHODS = ("default", "multi", "pair", "simfit")
ESTIMATORS = ("fast", "poselib", "poselib-f", "magsac")
FLAGS = {
    "threshold_px": "--threshold",
    "initial_threshold_px": "--initial-threshold",
    "min_threshold_px": "--min-threshold",
    "max_threshold_px": "--max-threshold",
}


class Replace(Enum):
    """Which of a database's stored geometries a run may overwrite."""

    NONE = auto()  # --keep-existing
    REBUILDABLE = auto()  # those whose inliers came from the raw matches
    ALL = auto()  # --replace-all


@dataclass(frozen=True)
class OverruleFiles:
    """Pairs files in which the user overrules our judgement."""

    keep_pairs: Any = None
    reject_pairs: Any = None


@dataclass(frozen=True)
class Options:
    """The keyword options of the public functions. `None` means: choose from the scene or the method."""

    method: str = "default"
    estimator: Any = None  # a name from ESTIMATORS or an `Estimator`; "fast", or "poselib" for the paper's methods
    threshold_px: float | None = None  # fixed; skips learning
    initial_threshold_px: float | None = None  # only a place to start: it is part of no mean
    min_threshold_px: float | None = None  # estimates outside the bounds are dropped, not clamped
    max_threshold_px: float | None = None
    alpha: float = 0.99  # the share of true matches that the threshold keeps
    train_fraction: float = 0.5  # of a pair's matches; the rest measure the noise
    rounds: int = 4
    ftol: float = 0.01  # a pair is done once a round moves its threshold by less, in pixels
    learning_iterations: int = 500
    all_pairs: bool = False  # learn from every pair instead of stopping at a 5% interval
    small_pair_correction: bool = True  # take the fitted model's own error out of the held-out residuals
    model_shift: bool = False  # SIMFIT's optional last step
    scale_per_pair: bool = False  # for scenes that mix resolutions
    max_iterations: int = 5000  # samples for a pair's final estimate; spent in full only on pairs that fail
    min_inliers: int = 15  # COLMAP's mappers ignore pairs with fewer
    chance_test: bool = True
    lookalike_test: bool = True
    seed: int = 0
    workers: int | None = None
    scheduler: Any = None  # a Dask scheduler's address, or a `distributed.Client`
    progress: bool = True
    strict_inliers: bool = False  # store only what lies within the threshold, as with a fixed one
    learn_lens: bool = True  # where cameras are a guess, or hold only a focal length
    update_cameras: bool = False  # write learned lenses also into cameras that the database had before

    def __post_init__(self) -> None:
        for name in FLAGS:
            if getattr(self, name) is not None:
                self._number(name, 1e-6, 1e6)
        self._number("alpha", 0.5, 0.999999)
        self._number("train_fraction", 0.05, 0.95)
        self._number("ftol", 0, 1e6)
        self._number("rounds", 1, 1000, whole=True)
        self._number("learning_iterations", 1, 10**7, whole=True)
        self._number("max_iterations", 1, 10**7, whole=True)
        self._number("min_inliers", 1, 10**7, whole=True)
        self._number("seed", 0, 2**31 - 1, whole=True)
        if self.workers is not None:
            self._number("workers", 1, 4096, whole=True)
        for field in dataclasses.fields(self):
            if field.type is bool and getattr(self, field.name) not in (True, False):
                self._refuse(field.name, "True or False")
        if self.method not in METHODS:
            self._refuse("method", f"one of {', '.join(METHODS)}")
        own = callable(getattr(self.estimator, "fit", None)) and hasattr(self.estimator, "essential")
        if isinstance(self.estimator, type) or not (own or self.estimator in (None, *ESTIMATORS)):
            self._refuse("estimator", f"one of {', '.join(ESTIMATORS)}, or an object with `fit` and `essential`")
        if (self.min_threshold_px or 0) >= (self.max_threshold_px or math.inf):
            self._refuse("min_threshold_px", f"below the upper bound, {self.max_threshold_px}")
        if self.model_shift and self.method != "simfit":
            raise InputError("model_shift (--model-shift) is a step of SIMFIT; add --method simfit or drop it.")

    def _number(self, name: str, low: float, high: float, whole: bool = False) -> None:
        value = getattr(self, name)
        kind = numbers.Integral if whole else numbers.Real
        if isinstance(value, bool) or not isinstance(value, kind) or not low <= float(value) <= high:
            self._refuse(name, f"a {'whole ' if whole else ''}number from {low:.10g} to {high:.10g}")
        object.__setattr__(self, name, int(value) if whole else float(value))

    def _refuse(self, name: str, expected: str) -> None:
        flag = FLAGS.get(name, "--" + name.replace("_", "-"))
        raise InputError(f"Option {name} ({flag}) is {getattr(self, name)!r}; it must be {expected}.")

    @classmethod
    def from_keywords(cls, keywords: dict[str, Any], also: Sequence[str] = ()) -> "Options":
        """`also` names the keywords that the caller has taken out, for the hint on a misspelt one."""
        known = [field.name for field in dataclasses.fields(cls)]
        for name in sorted(keywords.keys() - known):
            closest = difflib.get_close_matches(name, [*known, *also], 1)
            remedy = f"did you mean {closest[0]}?" if closest else f"the options are {', '.join([*known, *also])}."
            raise InputError(f"Unknown option {name}; {remedy}")
        options = cls(**keywords)
        options._number("min_inliers", FEWEST_MATCHES, 10**7, whole=True)  # less only under known poses
        return options

    @cached_property
    def sigmas(self) -> float:
        """The threshold in units of sigma: the root of chi-squared's alpha quantile, one degree of freedom."""
        return NormalDist().inv_cdf((1 + self.alpha) / 2)

    @cached_property
    def homography_factor(self) -> float:
        """A homography's threshold over the epipolar one: its residual has two degrees of freedom."""
        return math.sqrt(-2 * math.log(1 - self.alpha)) / self.sigmas

    @property
    def each_pair_alone(self) -> bool:
        """Whether the method gives every pair a threshold of its own."""
        return self.method in ("pair", "simfit")

    @property
    def chosen_estimator(self) -> Any:
        return self.estimator or ("fast" if self.method == "default" else "poselib")

    @property
    def threads(self) -> int:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return self.workers or cores or 1

    def describe(self) -> dict[str, Any]:
        """The options that affect results, as JSON values."""
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        estimator = self.chosen_estimator
        values["estimator"] = estimator if isinstance(estimator, str) else type(estimator).__qualname__
        return {name: value for name, value in values.items() if name not in ("workers", "scheduler", "progress")}


def as_flags(values: Mapping[str, Any]) -> list[str]:
    """For keywords that are not at their default."""
    import numpy as np  # not at the top, since `--help` loads this module

    flags = []
    for name, value in values.items():
        flag = FLAGS.get(name, ("--no-" if value is False else "--") + name.replace("_", "-"))
        words = [str(getattr(each, "name", each)) for each in np.array(value, object).ravel()]
        if value is not None:
            flags += [
                flag,
                *([] if isinstance(value, bool) else [",".join(words)] if name == "camera_params" else words),
            ]
    return flags
