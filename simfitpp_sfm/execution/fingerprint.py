"""What identifies the run that a checkpoint belongs to: its inputs, its options and its algorithm."""

import hashlib
import inspect
import pickle
import secrets
from collections.abc import Sequence

from ..options import Options
from ..scene import ImagePair, Scene
from ..version import code_versions


def inputs_fingerprint(digest: str, scene: Scene, options: Options) -> str:
    """`digest` stands for the scene's keypoints and matches."""
    try:
        estimator = b"" if isinstance(options.chosen_estimator, str) else pickle.dumps(options.estimator)
    except (pickle.PicklingError, TypeError, AttributeError):
        estimator = secrets.token_bytes()  # its settings cannot be compared, so no checkpoint may match
    described = repr((digest, list(scene.images.values()), options.describe()))
    return hashlib.sha256(described.encode() + estimator).hexdigest()


def run_fingerprint(digest: str, scene: Scene, teaching: Sequence[ImagePair], options: Options) -> str:
    parts = inputs_fingerprint(digest, scene, options), teaching, code_versions(), _estimator_code(options)
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _estimator_code(options: Options) -> str:
    """A pickle names a class but does not hold its code."""
    if options.chosen_estimator == "magsac":
        import cv2

        return str(cv2.__version__)
    if isinstance(options.chosen_estimator, str):
        return ""
    try:
        return inspect.getsource(type(options.estimator))
    except (OSError, TypeError):  # defined at a prompt, or compiled
        code = getattr(options.estimator.fit, "__code__", None)
        return repr((code.co_code, [each for each in code.co_consts if not inspect.iscode(each)])) if code else ""
