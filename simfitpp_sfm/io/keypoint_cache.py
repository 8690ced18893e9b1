"""Keypoints of recently used images, within a fixed amount of memory."""

from collections import OrderedDict
from collections.abc import Callable

from ..scene import Array

MOST_BYTES = 32 << 20


class KeypointCache:
    def __init__(self, read: Callable[[str], Array]) -> None:
        self._read, self._bytes = read, 0
        self._arrays: OrderedDict[str, Array] = OrderedDict()

    def __call__(self, image: str) -> Array:
        if image in self._arrays:
            self._arrays.move_to_end(image)
            return self._arrays[image]
        points = self._arrays[image] = self._read(image)
        self._bytes += points.nbytes
        while self._bytes > MOST_BYTES and len(self._arrays) > 2:
            self._bytes -= self._arrays.popitem(last=False)[1].nbytes
        return points
