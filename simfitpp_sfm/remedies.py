"""How to give images other cameras. A database keeps those that it has, so the way depends on who imported them."""

from collections.abc import Sequence

_COLMAP_MODES = {
    "single": "--ImageReader.single_camera 1",
    "per_folder": "--ImageReader.single_camera_per_folder 1",
    "per_image": "--ImageReader.single_camera_per_image 1",
}


def import_again(*, from_files: bool, mode: str = "", model: str = "", params: Sequence[float] | str = "") -> str:
    """The end of a sentence. `from_files` says that the input was HDF5, and not a database."""
    values = params if isinstance(params, str) else ",".join(f"{each:.5g}" for each in params)
    if from_files:
        flags = [mode and f"--camera-mode {mode}", model and f"--camera-model {model}"]
        flags.append(values and f"--camera-params {values}")
        return f"import into a new database with {' '.join(filter(None, flags))}"
    flags = [mode and _COLMAP_MODES[mode], model and f"--ImageReader.camera_model {model}"]
    flags.append(values and f"--ImageReader.camera_params {values}")
    return f"extract features into a new database with COLMAP's {' '.join(filter(None, flags))}"
