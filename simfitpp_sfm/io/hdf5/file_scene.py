"""The scene in HDF5 files, once its cameras are known."""

from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property

import numpy as np

from ...errors import InputError
from ...scene import Array, Camera, Image, ImagePair, MatchBlock
from ..keypoint_cache import KeypointCache
from ..strays import StrayKeypoints
from .inputs import Hdf5Input


class FileScene:
    """The `Scene` of the images that have a camera, each with its key. It reads pairs as they are asked for."""

    def __init__(self, files: Hdf5Input, cameras: Mapping[str, tuple[Hashable, Camera]]) -> None:
        self._files = files
        names = sorted(name for name in cameras if name in files.entries)
        self.images = {
            name: Image(name, cameras[name][1], files.entries[name].uncertainty, camera_key=cameras[name][0])
            for name in names
        }
        self.pairs = [pair for pair in files.keys if pair.name1 in cameras and pair.name2 in cameras]
        if not self.pairs:
            raise InputError(f"No pair in {files.match_file.file.path} is left to verify; check the image names.")
        self.keypoints = KeypointCache(self._read_keypoints)
        self._strays = StrayKeypoints()

    @cached_property
    def num_matches(self) -> dict[ImagePair, int]:
        """Reads and checks every pair. An import does without, since the database is checked afterwards."""
        for name in sorted({name for pair in self.pairs for name in pair}):
            self._strays.add_image(self.images[name], self.keypoints(name))
        numbers = {}
        for pair in self.pairs:
            matches = self.raw_matches(pair)
            self._strays.add_pair(pair, matches)
            numbers[pair] = len(matches)
        self._files.notes.warnings += self._strays.judge(self.images, self.keypoints, self._files.source)
        return numbers

    def matches(self, pair: ImagePair) -> Array:
        return self._strays.usable(pair, self.raw_matches(pair))

    def match_block(self, pairs: Sequence[ImagePair]) -> MatchBlock:
        return MatchBlock.of(list(map(self.matches, pairs)))

    def raw_matches(self, pair: ImagePair) -> Array:
        counts = [self._files.entries[name].count for name in pair]
        return self._files.match_file.read(pair, counts, self._files.keys[pair])

    def _read_keypoints(self, name: str) -> Array:
        entry, camera, is_hloc = self._files.entries[name], self.images[name].camera, self._files.match_file.is_hloc
        # hloc puts the top-left pixel's centre at (0, 0). The other tools' own importers add nothing.
        points = entry.read(name) + np.float32(0.5 if is_hloc else 0)
        if entry.size and name in self._files.paired:
            readings = [entry.size] if is_hloc else [entry.size, entry.size[::-1]]
            gap = min(max(abs(width - camera.width), abs(height - camera.height)) for width, height in readings)
            if gap > entry.size_slack and entry.fits(points, entry.size):  # else that size is not the keypoints' own
                raise InputError(
                    f"Image {name!r} in {entry.file.path} has image_size {entry.size[0]}x{entry.size[1]}, but its "
                    f"camera is {camera.width}x{camera.height}; use the photographs and cameras that the features "
                    "were extracted from."
                )
        return points
