"""The long steps, which hand a scene's pairs to the workers."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

from ..lens.adopted import Lenses
from ..lens.learning import learn_lenses
from ..options import FEWEST_MATCHES, Options
from ..scene import ImagePair, PairTask, Scene, load_pair, pair_cameras
from ..threshold.estimate import Estimate
from ..threshold.learning import WARM_UP, SceneThreshold, learn
from ..threshold.multi import Estimates
from ..two_view.part import Kept, verify_part
from ..two_view.verdict import Verdict, Verdicts
from ..two_view.verify import refuse_unseen, verify_pair
from .progress import Progress
from .work import Work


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

    def learn_lenses(self, pairs: Sequence[ImagePair]) -> Lenses:
        """Its sample is bounded, so a resumed run just draws it again."""
        return Lenses.of(self._scene, learn_lenses(self._scene, pairs, self._options, self._work.run_unsaved))

    def learn(self, pairs: Sequence[ImagePair]) -> SceneThreshold:
        progress = self._progress if self._options.threshold_px is None else Progress(shown=False)
        with progress.bar("Learning", len(pairs)) as bar:

            def run(step: str, wave: Sequence[ImagePair], task: Callable[[ImagePair], PairTask]) -> Estimates:
                advance = (lambda done: None) if step.startswith(WARM_UP) else bar.update
                return self._work.run(step, Estimate, wave, task, advance)

            threshold = learn(self._scene, pairs, self._options, run)
            bar.total = bar.n = len(threshold.estimates)  # it is done, though it may have needed only some
        return threshold

    def verify(self, pairs: Sequence[ImagePair], threshold: SceneThreshold) -> Verdicts:
        return self._verify(_VERIFY, pairs, threshold)

    def verify_uncalibrated(
        self, images: Collection[str], pairs: Collection[ImagePair], threshold: SceneThreshold, kept: Kept | None = None
    ) -> Verdicts:
        """Those of the pairs that have one of the images, with trusted intrinsics treated as a guess."""
        again = [pair for pair in pairs if pair.name1 in images or pair.name2 in images]
        return self._verify(_UNCALIBRATED, again, threshold, kept)

    def verify_unposed(self, pairs: Sequence[ImagePair], threshold: SceneThreshold) -> Verdicts:
        """As if no poses were given."""
        return self._verify(_UNPOSED, pairs, threshold)

    def verify_shifted(self, pairs: Sequence[ImagePair], threshold: SceneThreshold) -> Verdicts:
        """Without the watermark test."""
        return self._verify(_SHIFTED, pairs, threshold)

    def verify_moving(self, pairs: Sequence[ImagePair], kept: Kept, threshold: SceneThreshold) -> Verdicts:
        return self._verify(_MOVING, pairs, threshold, kept)

    def _verify(
        self, step: _Step, pairs: Sequence[ImagePair], threshold: SceneThreshold, kept: Kept | None = None
    ) -> Verdicts:
        if not pairs and step != _VERIFY:
            return {}
        scene, options, thresholds_px = self._scene, self._options, threshold.pair_thresholds_px
        if not step.use_poses:  # a given pose can judge fewer matches than a model can be fitted to
            options = replace(options, min_inliers=max(options.min_inliers, FEWEST_MATCHES))

        def task(pair: ImagePair) -> PairTask:
            matched = load_pair(scene, pair, options.seed)
            matched = matched if step.use_poses else replace(matched, cam2_from_cam1=None)
            arguments = dict(threshold_px=thresholds_px[pair], options=options, use_calibration=step.use_calibration)
            if kept and (mask := kept(pair)) is not None:
                return PairTask(verify_part, matched, arguments | {"kept": mask})
            return PairTask(verify_pair, matched, arguments | {"watermark_test": step.watermark_test})

        refused = {}
        for pair in pairs:
            cameras = pair_cameras(scene, pair)
            if refusal := refuse_unseen(scene.num_matches[pair], *cameras, thresholds_px[pair], options):
                refused[pair] = refusal
        with self._progress.bar(step.title, len(pairs)) as bar:
            bar.update(len(refused))
            rest = [pair for pair in pairs if pair not in refused]
            return refused | self._work.run(step.name, Verdict, rest, task, bar.update)
