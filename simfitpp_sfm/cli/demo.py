"""The whole job on a generated scene whose noise is known."""

from pathlib import Path
from typing import Any

from ..api import reconstruct
from ..errors import InputError
from ..io.folders import creating
from ..options import Options
from ..synthetic import make_scene
from .reporting import Outcome, lacks_model

SIGMA_PX = 0.6
_MARKER = "generated-by-simfitpp-sfm-demo"


def run_demo(output: str, mapper: str = "incremental", report: Any = None, **options: Any) -> Outcome:
    settings, folder = Options.from_keywords(options), Path(output)
    written = ["features.h5", "matches.h5", "pairs.txt", "model"] + ([] if report else ["report"])
    taken = [name for name in written if (folder / name).exists()]
    if taken and not (folder / _MARKER).exists():
        raise InputError(
            f"{folder} already holds {', '.join(taken)}, which the demo would overwrite; name an empty folder."
        )
    scene = make_scene(images=18, sigma_px=SIGMA_PX, matches=400, seed=settings.seed)
    with creating(folder):
        (folder / _MARKER).touch()
        features, matches, pairs = scene.write_hloc(folder)
    (folder / "model" / "database.db").unlink(missing_ok=True)
    report = Path(report or folder / "report")
    camera: dict[str, Any] = {"camera_model": scene.camera.model, "camera_params": scene.camera.params}
    result = reconstruct(
        features, matches, folder / "model", pairs=pairs, mapper=mapper, report=report, **camera, **options
    )
    truth = settings.sigmas * SIGMA_PX
    text = (
        f"\nReport     {report / 'report.html'}\n\n"
        f"{result.source.capitalize()} threshold {result.threshold_px:.3f} px; true threshold {truth:.3f} px "
        f"({settings.sigmas:.3f} x the {SIGMA_PX} px of noise that was added).\n"
        f"{len(scene.overlapping)} of the {len(scene.matches)} pairs truly overlap."
    )
    return Outcome(result.to_dict() | {"true_threshold_px": truth}, result.summary() + text, lacks_model(result))
