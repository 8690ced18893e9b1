"""What self-calibration found, as plain data and in words."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

from ..errors import count

WITHOUT_LENS = {
    "given": "its calibration was given, and is used as it is",
    "alone": "no lens is learned, since that takes four images of one size or camera",
    "few_pairs": "too few of their pairs clearly overlap to learn a lens from",
    "unlike": "no one lens explains them, as with a zoom or several cameras",
    "off_centre": "the principal point lies far off the centre, as after a crop",
    "stretched": "the pixels are not square, as after resizing to another shape",
    "misfit": "their lens differs from that of the others",
    "fisheye": "a fisheye, which its camera model cannot describe",
    "other_model": "no lens is learned for this camera model",
    "unchecked": "the motion can neither confirm nor correct the trusted camera, so it is used as it is",
    "free": "the motion leaves the focal length open, as on a straight drive or an orbit with a long lens",
}

_COLMAP_MODES = {
    "single": "--ImageReader.single_camera 1",
    "per_folder": "--ImageReader.single_camera_per_folder 1",
    "per_image": "--ImageReader.single_camera_per_image 1",
}


@dataclass(frozen=True)
class LensResult:
    """Some images, and their lens or why none was learned. Intervals are 99%."""

    outcome: str  # "learned", "rough", "confirmed" (the given one fits), or a key of WITHOUT_LENS
    images: tuple[str, ...]
    cameras: int  # that these images have
    pairs: int = 0  # that it was fitted to
    given_focal_px: float | None = None  # None where the images differ in it
    focal_px: float | None = None
    focal_interval_px: tuple[float, float] | None = None
    distortion: float | None = None  # how far the corner is pushed outwards, as a share of its radius
    distortion_interval: tuple[float, float] | None = None
    camera_model: str | None = None  # with the parameters below, the camera that pairs were verified with
    camera_params: tuple[float, ...] | None = None
    written: bool = False  # into the database's cameras

    @property
    def fits_given_focal(self) -> bool:
        low, high = self.focal_interval_px or (0, 0)
        return self.given_focal_px is not None and low <= self.given_focal_px <= high

    def describe(self) -> str:
        parts = []
        if self.focal_px and self.focal_interval_px:
            margin = self.focal_interval_px[1] / self.focal_px - 1
            given = f"{self.given_focal_px:.0f} px"
            how = f"± {margin:.1%}, {'which agrees with' if self.fits_given_focal else 'not'} the given {given}"
            how = f"roughly, to within {margin:.0%}" if self.outcome == "rough" else how
            parts.append(f"focal length {self.focal_px:.0f} px {how}")
        else:
            parts.append(WITHOUT_LENS[self.outcome])
        if self.distortion and self.distortion_interval:
            kind = "pincushion" if self.distortion > 0 else "barrel"
            margin = self.distortion_interval[1] - self.distortion
            parts.append(f"{kind} distortion of {abs(self.distortion):.1%} ± {margin:.1%} at the corner")
        if self.camera_model:
            parts.append("written to the cameras" if self.written else "used, but not written to the cameras")
        return "; ".join(parts)

    def to_dict(self) -> dict[str, Any]:
        return {name: list(value) if isinstance(value, tuple) else value for name, value in asdict(self).items()}

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> "LensResult":
        fields: dict[str, Any] = {
            name: tuple(each) if isinstance(each, list) else each for name, each in values.items()
        }
        return cls(**fields)


def describe_lenses(lenses: Sequence[LensResult], *, from_files: bool, most: int = 4) -> list[str]:
    """A line for each of the first lenses, then any advice."""
    lines = [
        f"{count(len(each.images), 'image')}{f' such as {each.images[0]}' if lenses[1:] else ''}: {each.describe()}"
        for each in lenses[:most]
    ]
    if lenses[most:]:
        lines.append(f"{len(lenses) - most} more are in the JSON")
    return lines + lens_advice(lenses, from_files=from_files)


def lens_advice(lenses: Sequence[LensResult], *, from_files: bool) -> list[str]:
    shown = [each for each in lenses if each.outcome in ("learned", "confirmed")]
    if not any(each.cameras > 1 for each in shown):
        return []
    folders = [{name.rpartition("/")[0] for name in each.images} for each in lenses]
    if len(lenses) == 1:
        explained, mode = "all images", "single"
    elif len(shown) == len(lenses) == sum(map(len, folders)) == len(set().union(*folders)):
        explained, mode = "each folder", "per_folder"
    else:
        return []
    remedy = import_again(from_files=from_files, mode=mode)
    return [f"One lens explains {explained}, but each image has its own camera: {remedy}."]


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
