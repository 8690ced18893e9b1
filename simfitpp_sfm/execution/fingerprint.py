"""What identifies the run that a checkpoint belongs to."""

import hashlib
import pickle
import secrets

from ..options import Options
from ..scene import Scene


def fingerprint(digest: str, scene: Scene, options: Options) -> str:
    """`digest` stands for the scene's keypoints and matches."""
    try:
        estimator = b"" if isinstance(options.chosen_estimator, str) else pickle.dumps(options.estimator)
    except (pickle.PicklingError, TypeError, AttributeError):
        estimator = secrets.token_bytes()  # its settings cannot be compared, so no checkpoint may match
    described = repr((digest, list(scene.images.values()), options.describe()))
    return hashlib.sha256(described.encode() + estimator).hexdigest()
