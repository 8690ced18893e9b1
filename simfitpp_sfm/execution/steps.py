"""The long steps, which hand a scene's pairs to the workers."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

from ..options import FEWEST_MATCHES, Options
from ..scene import ImagePair, PairTask, Scene, load_pair, pair_cameras
from ..threshold.estimate import Estimate
from ..threshold.learning import WARM_UP, SceneThreshold, learn
from ..threshold.multi import Estimates
from ..two_view.verdict import Verdict, Verdicts
from ..two_view.verify import refuse_unseen, verify_pair
from .progress import Progress
from .work import Work

VERIFY, VERIFY_UNCALIBRATED = "verify", "verify uncalibrated"  # the steps' names in a checkpoint
VERIFY_UNPOSED = "verify unposed"


class PairSteps:
    def __init__(self, scene: Scene, options: Options, work: Work) -> None:
        self._scene, self._work = scene, work
        self._options = replace(options, scheduler=None)  # they travel to the workers
        self._progress = Progress(shown=options.progress)

    @property
    def resumed(self) -> int:
        """The pairs that did not have to be verified again."""
        return self._work.resumed[VERIFY]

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
        return self._verify(VERIFY, "Verifying", pairs, threshold)

    def verify_uncalibrated(
        self, images: Collection[str], pairs: Collection[ImagePair], threshold: SceneThreshold
    ) -> Verdicts:
        """Those of the pairs that have one of the images, with trusted intrinsics treated as a guess."""
        again = [pair for pair in pairs if pair.name1 in images or pair.name2 in images]
        return self._verify(VERIFY_UNCALIBRATED, "Verifying as uncalibrated", again, threshold) if again else {}

    def verify_unposed(self, pairs: Sequence[ImagePair], threshold: SceneThreshold) -> Verdicts:
        """As if no poses were given."""
        return self._verify(VERIFY_UNPOSED, "Checking the poses", pairs, threshold) if pairs else {}

    def _verify(self, step: str, title: str, pairs: Sequence[ImagePair], threshold: SceneThreshold) -> Verdicts:
        scene, options, thresholds_px = self._scene, self._options, threshold.pair_thresholds_px
        if step == VERIFY_UNPOSED:  # a given pose can judge fewer matches than a model can be fitted to
            options = replace(options, min_inliers=max(options.min_inliers, FEWEST_MATCHES))

        def task(pair: ImagePair) -> PairTask:
            matched, calibrated = load_pair(scene, pair, options.seed), step != VERIFY_UNCALIBRATED
            matched = replace(matched, cam2_from_cam1=None) if step == VERIFY_UNPOSED else matched
            arguments = dict(threshold_px=thresholds_px[pair], options=options, use_calibration=calibrated)
            return PairTask(verify_pair, matched, arguments)

        refused = {}
        for pair in pairs:
            cameras = pair_cameras(scene, pair)
            if refusal := refuse_unseen(scene.num_matches[pair], *cameras, thresholds_px[pair], options):
                refused[pair] = refusal
        with self._progress.bar(title, len(pairs)) as bar:
            bar.update(len(refused))
            rest = [pair for pair in pairs if pair not in refused]
            return refused | self._work.run(step, Verdict, rest, task, bar.update)
