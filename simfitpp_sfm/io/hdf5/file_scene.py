"""The scene in HDF5 files, once its cameras are known."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from ...errors import InputError
from ...scene import Array, Camera, Image, ImagePair
from ..cache import KeypointCache
from ..checks import check_keypoints
from .inputs import Hdf5Input


class FileScene:
    """The `Scene` of the images that have a camera. It reads pairs as they are asked for."""

    def __init__(self, files: Hdf5Input, cameras: Mapping[str, Camera]) -> None:
        self._files = files
        names = sorted(name for name in files.entries if name in cameras)
        self.images = {name: Image(name, cameras[name], files.entries[name].uncertainty) for name in names}
        self.pairs = [pair for pair in files.keys if pair.name1 in cameras and pair.name2 in cameras]
        if not self.pairs:
            raise InputError(f"No pair in {files.match_file.file.path} is left to verify; check the image names.")
        self.keypoints = KeypointCache(self._read_keypoints)
        for name in names:
            self.keypoints(name)

    @cached_property
    def num_matches(self) -> dict[ImagePair, int]:
        return {pair: len(self.matches(pair)) for pair in self.pairs}

    def _read_keypoints(self, name: str) -> Array:
        entry, camera = self._files.entries[name], self.images[name].camera
        where = f"Image {name!r} in {entry.file.path}"
        size = entry.size or (camera.width, camera.height)
        gaps = [max(abs(w - camera.width), abs(h - camera.height)) for w, h in (size, size[::-1])]
        if (gaps[0] if self._files.match_file.is_hloc else min(gaps)) > entry.size_slack:
            raise InputError(
                f"{where} has image_size {size[0]}x{size[1]}, but its camera is {camera.width}x"
                f"{camera.height}; use the photographs and cameras that the features were extracted from."
            )
        # hloc puts the top-left pixel's centre at (0, 0). The other tools' own importers add nothing.
        points = entry.read(name) + np.float32(0.5 if self._files.match_file.is_hloc else 0)
        check_keypoints(points, camera, where)
        return points

    def matches(self, pair: ImagePair) -> Array:
        counts = [self._files.entries[name].count for name in pair]
        return self._files.match_file.read(pair, counts, self._files.keys[pair])
