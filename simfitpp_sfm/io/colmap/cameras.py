"""Cameras for images that no database lists yet: from the photographs' EXIF, from options, or from the size alone."""

import numbers
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import pycolmap

from ...errors import InputError, count, examples
from ...scene import Camera
from ..checks import CAMERA_MODELS, check_camera
from ..folders import PathLike, as_path
from ..hdf5.features import Entry
from .native import as_options

CAMERA_MODES = ("auto", "single", "per_folder", "per_image")
_MOST_RADIAL = 5


class CameraGroup(NamedTuple):
    """An image's camera. Images with one key share it."""

    key: Hashable
    camera: Camera


Groups = dict[str, CameraGroup]  # by image name


@dataclass(frozen=True)
class CameraOptions:
    """COLMAP's image reader options of the same names, and a size for features that carry none."""

    image_dir: PathLike | None = None
    camera_mode: Any = "auto"  # a name, or a pycolmap.CameraMode
    camera_model: str | None = None
    camera_params: str | Sequence[float] | None = None  # giving them makes the camera trusted
    image_size: Sequence[int] | None = None  # width, height
    rig_config: PathLike | None = None  # COLMAP's JSON file

    def __post_init__(self) -> None:
        if self.mode not in CAMERA_MODES:
            raise InputError(f"--camera-mode is {self.camera_mode!r}; it must be one of {', '.join(CAMERA_MODES)}.")
        if self.image_dir is not None and not as_path(self.image_dir, "image_dir").is_dir():
            raise InputError(f"--image-dir {self.image_dir} is not a folder; check the path.")
        if self.rig_config is not None and not as_path(self.rig_config, "rig_config").is_file():
            raise InputError(f"--rig-config {self.rig_config} is not a file; check the path.")
        size: Any = self.image_size
        if size is not None and not (
            hasattr(size, "__len__") and len(size) == 2 and all(isinstance(side, numbers.Integral) for side in size)
        ):
            raise InputError(f"--image-size is {size!r}; it must be two whole numbers, the width and the height.")
        camera = self.camera(*(size if size is not None else (640, 480)))
        if self.camera_model is None and abs(camera.params[3]) > _MOST_RADIAL:
            raise InputError(
                f"--camera-params was read as SIMPLE_RADIAL's f, cx, cy, k, and no lens has k = {camera.params[3]:g}; "
                "name the model with --camera-model, such as PINHOLE for fx, fy, cx, cy."
            )

    @property
    def mode(self) -> str:
        return str(getattr(self.camera_mode, "name", self.camera_mode)).lower().replace("-", "_")

    @property
    def folder(self) -> Path | None:
        return None if self.image_dir is None else Path(self.image_dir)

    @property
    def model(self) -> str:
        return str(getattr(self.camera_model, "name", self.camera_model) or "SIMPLE_RADIAL").upper()

    @property
    def params(self) -> tuple[float, ...] | None:
        given = self.camera_params
        if given is None:
            return None
        try:
            return tuple(map(float, given.replace(",", " ").split() if isinstance(given, str) else given)) or None
        except (TypeError, ValueError) as error:
            raise InputError(f"--camera-params is {given!r}; it must be numbers with commas between.") from error

    def reader(self, image_options: Any = None) -> Any:
        """COLMAP's options for reading photographs: hloc's `image_options`, with what is given here on top."""
        reader = as_options(pycolmap.ImageReaderOptions, image_options, "image_options")
        if self.camera_model is not None:
            reader.camera_model = self.model
        if self.params:
            reader.camera_params = ",".join(map(repr, self.params))
        return reader

    def camera(self, width: int, height: int) -> Camera:
        width, height, params = int(width), int(height), self.params or ()
        if not params and self.model in CAMERA_MODELS.values() and min(width, height) > 0:
            create = getattr(pycolmap.Camera, "create_from_model_id", None) or pycolmap.Camera.create
            model = pycolmap.CameraModelId.__members__[self.model]
            params = tuple(create(1, model, 1.2 * max(width, height), width, height).params.tolist())
        camera = Camera(self.model, width, height, params, trusted=self.params is not None)
        return check_camera(camera, "The camera from --camera-model, --camera-params and --image-size")

    def check_values(self, groups: Groups, source: Path) -> None:
        """A database's cameras are not ours to change, so options that say otherwise must not pass in silence."""
        for name, (_, camera) in groups.items():
            if (self.camera_model and camera.model != self.model) or (self.params and camera.params != self.params):
                raise InputError(
                    f"{source} already gives {name!r} the camera {camera.model} {list(camera.params)}, which is kept; "
                    "drop --camera-model and --camera-params, or write to a new database."
                )

    def check_sharing(self, groups: Groups, source: Path) -> None:
        sharing = {(key, self.sharing_key(name, ())) for name, (key, _) in groups.items()}
        if self.mode != "auto" and any(len(set(side)) != len(sharing) for side in zip(*sharing, strict=True)):
            raise InputError(
                f"{source} already shares its cameras otherwise than --camera-mode {self.mode} asks, and they are "
                "kept; drop the option, or write to a new database."
            )

    def sharing_key(self, name: str, size: tuple[int, ...]) -> Hashable:
        """Images with one key share a camera. Without EXIF, COLMAP's automatic mode gives each its own."""
        by_mode = {"single": "", "per_folder": name.rpartition("/")[0], "auto": size if self.params else name}
        return by_mode.get(self.mode, name)


def cameras_from_sizes(entries: Mapping[str, Entry], paired: Collection[str], options: CameraOptions) -> Groups:
    """An image that is not `paired` and can get no camera is left out."""
    entries = {name: e for name, e in entries.items() if name in paired or e.size or options.image_size is not None}
    sizeless = sorted(name for name, entry in entries.items() if entry.size is None)
    if sizeless and options.image_size is None:
        raise InputError(
            entries[sizeless[0]].size_fault
            or f"{entries[sizeless[0]].file.path} has no image_size for {count(len(sizeless), 'image')} "
            f"({examples(sizeless)}); give it with --image-size WIDTH HEIGHT, or the photographs with --image-dir."
        )
    sizes = {entry.size for entry in entries.values()}
    if options.image_size is not None and entries and not sizes & {None, tuple(options.image_size)}:
        raise InputError(
            f"--image-size {list(options.image_size)} contradicts the image_size in "
            f"{next(iter(entries.values())).file.path} ({examples(sizes)}); drop the option."
        )
    groups: Groups = {}
    first: dict[Hashable, tuple[str, Camera]] = {}
    for name, entry in sorted(entries.items(), key=lambda item: (item[0] not in paired, item[0])):
        size = entry.size or tuple(options.image_size or ())
        key = options.sharing_key(name, size)
        other, camera = first.get(key) or first.setdefault(key, (name, options.camera(*size)))
        if camera.size == size:
            groups[name] = CameraGroup(key, camera)
        elif name in paired:
            raise InputError(
                f"{other!r} and {name!r} differ in size, so they cannot share a camera; use --camera-mode per_image."
            )
    return groups
