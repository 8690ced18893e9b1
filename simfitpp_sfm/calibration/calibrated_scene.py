"""The lenses that a run goes on with: the cameras that it verifies with, and those that it may store."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from ..scene import Array, Camera, Image, ImagePair, MatchBlock, Scene
from .acceptance import GroupLens, LensVerdict
from .camera_models import FittedLens, half_diagonal

MOST_MISFITS = 0.25  # of a group's images. If more do not fit its lens, it is not theirs


class AdoptedLens(NamedTuple):
    found: GroupLens
    images: frozenset[str]  # that are seen through it
    camera: Camera | None = None  # to verify with
    storable: Camera | None = None  # the same in the model that the images have, if it is sure and that can hold it

    @property
    def is_tested(self) -> bool:
        return self.camera is not None or self.found.verdict.outcome == "confirmed"

    @property
    def is_sure(self) -> bool:
        """Whether its focal length is learned, or else is the trusted one."""
        verdict = self.found.verdict
        return verdict.outcome == "learned" or (self.found.group.camera.trusted and verdict.focal_doubt is None)


@dataclass(frozen=True)
class Lenses:
    """A `Scene` too: the one given, with the learned cameras in the place of its own."""

    given: Scene
    adopted: Sequence[AdoptedLens]

    @classmethod
    def of(cls, scene: Scene, found: Sequence[GroupLens]) -> "Lenses":
        return cls(scene, [_adopt(each) for each in found])

    @cached_property
    def images(self) -> Mapping[str, Image]:
        cameras = {name: each.camera for each in self.adopted if each.camera for name in each.images}
        images = self.given.images.items()
        return {name: replace(image, camera=cameras[name]) if name in cameras else image for name, image in images}

    @property
    def num_matches(self) -> Mapping[ImagePair, int]:
        return self.given.num_matches

    def keypoints(self, name: str, /) -> Array:
        return self.given.keypoints(name)

    def matches(self, pair: ImagePair) -> Array:
        return self.given.matches(pair)

    def match_block(self, pairs: Sequence[ImagePair]) -> MatchBlock:
        return self.given.match_block(pairs)

    def misfits(self, suspects: Collection[str]) -> set[str]:
        """The suspects, and all images of any lens that has too many of them."""
        failed = (each.images for each in self.adopted if each.is_tested and _is_discredited(each, suspects))
        return set(suspects).union(*failed)

    def without(self, misfits: Collection[str]) -> "Lenses":
        """These images get their own cameras back."""
        return Lenses(self.given, [_without(each, misfits) for each in self.adopted]) if misfits else self

    @property
    def tested(self) -> set[str]:
        """The images whose camera has been learned or confirmed."""
        return {name for each in self.adopted if each.is_tested for name in each.images}


def fitted_lens(found: GroupLens) -> FittedLens:
    assert found.verdict.lens is not None and found.radii is not None
    tolerance_px = found.verdict.threshold * half_diagonal(found.group.camera) / 4  # little beside the noise
    return FittedLens(found.group.camera, found.verdict.lens, found.radii, tolerance_px)


def _adopt(found: GroupLens) -> AdoptedLens:
    given, verdict, images = found.group.camera, found.verdict, frozenset(found.group.images)
    if verdict.lens is None or verdict.outcome == "confirmed":
        return AdoptedLens(found, images)
    fitted = fitted_lens(found)
    camera = fitted.to_verify_with()._replace(trusted=given.trusted or bool(verdict.focal_doubt))
    adopted = AdoptedLens(found, images, camera)
    return adopted._replace(storable=fitted.to_store(given.model)) if adopted.is_sure else adopted


def _is_discredited(lens: AdoptedLens, suspects: Collection[str]) -> bool:
    return len(lens.images.intersection(suspects)) > math.ceil(MOST_MISFITS * len(lens.images))


def _without(lens: AdoptedLens, misfits: Collection[str]) -> AdoptedLens:
    if not lens.is_tested:
        return lens
    if rest := lens.images.difference(misfits):
        return lens._replace(images=rest)
    return AdoptedLens(lens.found._replace(verdict=LensVerdict("unlike", lens.found.verdict.pairs)), lens.images)
