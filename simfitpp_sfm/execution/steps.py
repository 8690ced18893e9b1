"""The long steps, which hand a scene's pairs to the workers."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..calibration.calibrated_scene import CalibratedScene
from ..calibration.self_calibration import self_calibrate
from ..geometry.rays import lacks_focal
from ..options import FEWEST_MATCHES, Options
from ..scene import Array, ImagePair, Kept, Scene, image_numbers
from ..threshold.estimate import Estimate, Estimates, SceneThreshold
from ..threshold.learning import WARM_UP, learn
from ..two_view.batch import BatchTask, PairBatch
from ..two_view.table import GeometryTable
from ..two_view.two_view_geometry import GeometryBlock
from ..two_view.verification import unseen, verify_batch
from .checkpoint import Codec
from .progress import Progress
from .work import Task, Work

_GEOMETRIES = Codec(GeometryBlock.to_json, GeometryBlock.from_json)
_ESTIMATES = Codec(lambda found: list(map(Estimate.to_json, found)), lambda lines: list(map(Estimate.from_json, lines)))


class _Step(NamedTuple):
    """A way of verifying pairs."""

    name: str  # in a checkpoint
    title: str
    use_calibration: bool = True
    use_poses: bool = True
    watermark_test: bool = True


_VERIFY = _Step("verify", "Verifying")
_UNCALIBRATED = _Step("verify uncalibrated", "Verifying as uncalibrated", use_calibration=False)
_UNPOSED = _Step("verify unposed", "Checking the poses", use_poses=False)
_SHIFTED = _Step("verify shifted", "Checking watermarks", watermark_test=False)
_MOVING = _Step("verify moving", "Verifying what moves")


class PairSteps:
    def __init__(self, scene: Scene, options: Options, work: Work) -> None:
        self._scene, self._work = scene, work
        self._options = replace(options, scheduler=None)  # they travel to the workers
        self._progress = Progress(shown=options.progress)

    @property
    def resumed(self) -> int:
        """The pairs that did not have to be verified again."""
        return self._work.resumed[_VERIFY.name]

    def on(self, scene: Scene) -> "PairSteps":
        """The same steps for the same pairs, seen through other cameras."""
        return PairSteps(scene, self._options, self._work)

    def run(self, pairs: Sequence[ImagePair], task: Task) -> list[Any]:
        """The result of each batch, for work that is too brief to be saved."""
        return [result for _, result in self._work.run_unsaved(pairs, task)]

    def self_calibrate(self, pairs: Sequence[ImagePair]) -> CalibratedScene:
        """Its sample is bounded, so a resumed run just draws it again."""

        def run(wave: Sequence[ImagePair], task: Task) -> dict[ImagePair, Any]:
            return dict(zip(wave, (each for found in self.run(wave, task) for each in found), strict=True))

        return CalibratedScene.of(self._scene, self_calibrate(self._scene, pairs, self._options, run))

    def learn(self, pairs: Sequence[ImagePair]) -> SceneThreshold:
        progress = self._progress if self._options.threshold_px is None else Progress(shown=False)
        with progress.bar("Learning", len(pairs)) as bar:

            def run(step: str, wave: Sequence[ImagePair], task: Task) -> Estimates:
                found: Estimates = {}
                for batch, estimates in self._work.run(step, _ESTIMATES, wave, task):
                    found.update(zip(batch, estimates, strict=True))
                    bar.update(0 if step.startswith(WARM_UP) else len(batch))
                return {pair: found[pair] for pair in wave}

            threshold = learn(self._scene, pairs, self._options, run)
            bar.total = bar.n = len(threshold.estimates)  # it is done, though it may have needed only some
        return threshold

    def verify(self, pairs: Sequence[ImagePair], threshold: SceneThreshold) -> GeometryTable:
        return self._verify(_VERIFY, pairs, threshold)

    def verify_uncalibrated(
        self, images: Collection[str], pairs: Collection[ImagePair], threshold: SceneThreshold, kept: Kept | None = None
    ) -> GeometryTable:
        """Those of the pairs that have one of the images, with trusted intrinsics treated as a guess."""
        again = [pair for pair in pairs if pair.name1 in images or pair.name2 in images] if images else []
        return self._verify(_UNCALIBRATED, again, threshold, kept)

    def verify_unposed(self, pairs: Sequence[ImagePair], threshold: SceneThreshold) -> GeometryTable:
        """As if no poses were given."""
        return self._verify(_UNPOSED, pairs, threshold)

    def verify_shifted(self, pairs: Sequence[ImagePair], threshold: SceneThreshold) -> GeometryTable:
        """Without the watermark test."""
        return self._verify(_SHIFTED, pairs, threshold)

    def verify_moving(self, pairs: Sequence[ImagePair], kept: Kept, threshold: SceneThreshold) -> GeometryTable:
        return self._verify(_MOVING, pairs, threshold, kept)

    def _verify(
        self, step: _Step, pairs: Sequence[ImagePair], threshold: SceneThreshold, kept: Kept | None = None
    ) -> GeometryTable:
        scene, options, geometries = self._scene, self._options, GeometryTable(pairs)
        if not pairs and step != _VERIFY:
            return geometries
        if not step.use_poses:  # a given pose can judge fewer matches than a model can be fitted to
            options = replace(options, min_inliers=max(options.min_inliers, FEWEST_MATCHES))
        thresholds_px = _values(threshold.pair_thresholds_px, pairs)

        def task(some: Sequence[ImagePair]) -> BatchTask:
            batch = PairBatch.load(scene, some, options.seed)
            arguments: dict[str, Any] = dict(thresholds_px=thresholds_px[geometries.rows(some)], options=options)
            arguments |= dict(use_calibration=step.use_calibration, watermark_test=step.watermark_test)
            arguments["kept"] = kept and _kept_in(batch, some, kept)
            return BatchTask(verify_batch, batch if step.use_poses else batch._replace(poses=None), arguments)

        lacking = np.array([lacks_focal(image.camera) for image in scene.images.values()])
        blind = np.zeros(len(pairs), bool)
        if lacking.any():
            blind[:] = lacking[image_numbers(scene, pairs)].any(axis=1)
        geometries.records = unseen(_values(scene.num_matches, pairs), blind, thresholds_px, options).records
        rest = geometries.where(geometries.records.reason == 0)
        with self._progress.bar(step.title, len(pairs)) as bar:
            bar.update(len(pairs) - len(rest))
            for batch, block in self._work.run(step.name, _GEOMETRIES, rest, task):
                geometries.put(batch, block)
                bar.update(len(batch))
        return geometries


def _values(by_pair: Mapping[ImagePair, float], pairs: Sequence[ImagePair]) -> Array:
    return np.fromiter(map(by_pair.__getitem__, pairs), float, len(pairs))


def _kept_in(batch: PairBatch, pairs: Sequence[ImagePair], kept: Kept) -> Array | None:
    masks = list(map(kept, pairs))
    if all(mask is None for mask in masks):
        return None
    sized = zip(masks, np.diff(batch.starts), strict=True)
    return np.concatenate([np.ones(size, bool) if mask is None else mask for mask, size in sized])
