"""The verifiers that are compared, and the judge's scores for one run of one."""

import json
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

Verifier = Callable[[Any, Path, Path, int], object]
Scores = dict[str, float]


def stock(threshold_px: float) -> Verifier:
    return lambda judge, scene, database, seed: judge.stock(scene, database, threshold_px, seed)


def ours(**options: Any) -> Verifier:
    def run(judge: Any, scene: Path, database: Path, seed: int) -> object:
        import simfitpp_sfm

        return simfitpp_sfm.verify_database(database, seed=seed, progress=False, **options)

    return run


def stock_at_learned(judge: Any, scene: Path, database: Path, seed: int) -> object:
    import simfitpp_sfm

    return judge.stock(scene, database, simfitpp_sfm.learn_threshold(database, progress=False).threshold_px, seed)


COMPARED = {
    "ours": ours(),
    "stock": stock(4.0),
    "stock 1 px": stock(1.0),
    "strict": ours(strict_inliers=True),
    "update cameras": ours(update_cameras=True),
    "no lens": ours(learn_lens=False),
}
ABLATION = {
    "stock": stock(4.0),
    "stock, learned threshold": stock_at_learned,
    "our estimator, 4 px, no rejection": ours(threshold_px=4.0, chance_test=False, lookalike_test=False),
    "our estimator, learned, no rejection": ours(strict_inliers=True, chance_test=False, lookalike_test=False),
    "+ chance test": ours(strict_inliers=True, lookalike_test=False),
    "+ look-alike tests": ours(strict_inliers=True),
    "+ tails and weak pairs (ours)": ours(),
    "ours, but at 4 px": ours(threshold_px=4.0),
    "ours, with the PoseLib estimator": ours(estimator="poselib"),
}


class Run(NamedTuple):
    verifier: str
    scene: Path
    intrinsics: str
    mapper: str | None
    seed: int

    def scores(self, judge: Any, cache: Path | None) -> Scores:
        path = cache and cache / f"{self.verifier}.{self.scene.name}.{self.intrinsics}.{self.mapper}.{self.seed}.json"
        if path and path.exists():
            return dict(json.loads(path.read_text()))
        with tempfile.TemporaryDirectory() as folder:
            database = Path(folder) / "database.db"
            judge.prepare(self.scene, database, self.intrinsics)
            (COMPARED | ABLATION)[self.verifier](judge, self.scene, database, self.seed)
            scores: Scores = judge.score_pairs(self.scene, database)
            scores["true_pairs"] = scores["verified"] - scores["false_pairs"]
            if self.mapper:  # stock's users let the calibrator verify again, as it does by default
                reverify = self.verifier.startswith("stock")
                scores |= judge.score_mapping(self.scene, database, self.mapper, self.seed, reverify)
        if path:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(json.dumps(scores))
        return scores
