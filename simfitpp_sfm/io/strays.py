"""Keypoints that are not finite or lie outside their image. They matter only where a match uses them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from ..errors import InputError, count, examples
from ..scene import Array, Camera, Image, ImagePair
from .checks import LARGEST_SIDE

_FEW, _FEW_SHARE = 10, 0.05  # of an image's matched keypoints: slips, rather than a fault of the whole image


@dataclass(frozen=True)
class _Masks:
    """Each is (K,), over an image's keypoints."""

    outside: Array
    unusable: Array  # not finite, or too far away to compute with
    matched: Array


def _margin_px(camera: Camera) -> float:
    return 2 + 0.02 * camera.side  # refined keypoints stray a little


class StrayKeypoints:
    """Give it each image, then each pair, then let it judge. Trackers keep such keypoints for tracks that have left."""

    def __init__(self) -> None:
        self._masks: dict[str, _Masks] = {}

    def add_image(self, image: Image, points: Array) -> None:
        camera, margin = image.camera, _margin_px(image.camera)
        x, y = points[:, 0], points[:, 1]
        inside = (np.minimum(x, y) >= -margin) & (x <= camera.width + margin) & (y <= camera.height + margin)
        if not inside.all():
            unusable = ~(np.abs(points).max(axis=1) <= 2 * LARGEST_SIDE)
            self._masks[image.name] = _Masks(~inside & ~unusable, unusable, np.zeros(len(points), bool))

    def are_none_in(self, pair: ImagePair) -> bool:
        return pair.name1 not in self._masks and pair.name2 not in self._masks

    def add_pair(self, names: tuple[str, ...], matches: Array) -> None:
        for side, name in enumerate(names):
            if name in self._masks:
                self._masks[name].matched[matches[:, side]] = True

    def usable(self, pair: ImagePair, matches: Array) -> Array:
        """The matches between keypoints that can be computed with."""
        for side, name in enumerate(pair):
            if name in self._masks:
                matches = matches[~self._masks[name].unusable[matches[:, side]]]
        return matches

    def judge(self, images: Mapping[str, Image], keypoints: Callable[[str], Array], source: str) -> list[str]:
        """Refuse keypoints that cannot belong to their camera; return warnings about the rest."""
        for name, masks in self._masks.items():
            _check_image(images[name].camera, keypoints(name), masks, f"Image {name!r} in {source}")
        warnings = []
        if names := [name for name, masks in self._masks.items() if (masks.unusable & masks.matched).any()]:
            warnings.append(
                f"Some matches of {count(len(names), 'image')} ({examples(names)}) use keypoints that are not finite. "
                "They cannot be inliers; extract those images' features again if you did not expect them."
            )
        if names := [name for name, masks in self._masks.items() if (masks.outside & masks.matched).any()]:
            warnings.append(
                f"Some matches of {count(len(names), 'image')} ({examples(names)}) use keypoints outside the image. "
                "They were verified like the rest; check the cameras' sizes if you did not expect them."
            )
        return warnings


def _check_image(camera: Camera, points: Array, masks: _Masks, where: str) -> None:
    matched = np.count_nonzero(masks.matched)
    few = max(_FEW, _FEW_SHARE * matched)
    if len(unusable := np.flatnonzero(masks.unusable & masks.matched)) > few:
        raise InputError(
            f"{where} has {len(unusable):,} matched keypoints that are not finite (the first in row {unusable[0]}); "
            "extract its features again."
        )
    outside = np.count_nonzero(masks.outside & masks.matched)
    if outside <= few:
        return
    used, margin = points[masks.matched & ~masks.unusable], _margin_px(camera)
    low, (right, bottom) = used.min(), used.max(axis=0)
    # Undistorted keypoints spill over every edge; those of a larger image only over the right and the bottom.
    if low >= -margin or outside > matched / 2:
        swapped = right <= camera.height + margin and bottom <= camera.width + margin and low >= -margin
        cause = "width and height look swapped" if swapped else "they may come from an image of another size"
        raise InputError(
            f"{where} has keypoints from {low:.0f} up to x = {right:.0f}, y = {bottom:.0f}, which do not fit its "
            f"{camera.width}x{camera.height} camera ({cause}); correct the camera or the keypoints."
        )
