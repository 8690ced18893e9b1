"""The lenses that a run goes on with: the cameras that it verifies with, and those that it may store."""

import math
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from ..scene import Array, Camera, Image, ImagePair, MatchBlock, Scene
from .learning import GroupLens
from .models import as_model, half_diagonal, simplest_model
from .verdict import LensVerdict

MOST_MISFIT_PX = 4.0  # of a camera that is stored; COLMAP's mappers drop observations that are further off
MOST_MISFITS = 0.25  # of a group's images. If more do not fit its lens, it is not theirs


class AdoptedLens(NamedTuple):
    found: GroupLens
    images: frozenset[str]  # that are seen through it
    camera: Camera | None = None  # to verify with
    storable: Camera | None = None  # the same in the model that the images have, if it is sure and that can hold it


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
        failed = (each.images for each in self.adopted if each.camera and _is_discredited(each, suspects))
        return set(suspects).union(*failed)

    def without(self, misfits: Collection[str]) -> "Lenses":
        """These images get their own cameras back."""
        return Lenses(self.given, [_without(each, misfits) for each in self.adopted]) if misfits else self

    def updates(self, ours: Collection[Hashable] | None) -> dict[Hashable, Camera]:
        """New values by camera key: for the cameras that are `ours` to change, or for all."""
        found: dict[Hashable, Camera] = {}
        for each in self.adopted:
            keys = {self.given.images[name].camera_key for name in each.images}
            if each.storable:
                found |= dict.fromkeys(keys if ours is None else keys.intersection(ours), each.storable)
        return found


def model_that_holds(found: GroupLens) -> str:
    """The simplest in which a lens could be stored."""
    assert found.verdict.lens is not None and found.radii is not None
    return simplest_model(found.group.camera, found.verdict.lens, found.radii, MOST_MISFIT_PX).camera.model


def _adopt(found: GroupLens) -> AdoptedLens:
    given, verdict, images = found.group.camera, found.verdict, frozenset(found.group.images)
    if verdict.lens is None or found.radii is None or verdict.outcome == "confirmed":
        return AdoptedLens(found, images)
    tolerance_px = verdict.threshold * half_diagonal(given) / 4  # little beside the noise
    camera = simplest_model(given, verdict.lens, found.radii, tolerance_px).camera
    own = as_model(given.model, given, verdict.lens, found.radii)
    sure = verdict.outcome == "learned" or (given.trusted and verdict.focal_doubt is None)
    storable = own.camera._replace(learned=False) if sure and own.misfit_px <= MOST_MISFIT_PX else None
    return AdoptedLens(found, images, camera._replace(trusted=given.trusted or bool(verdict.focal_doubt)), storable)


def _is_discredited(lens: AdoptedLens, suspects: Collection[str]) -> bool:
    return len(lens.images.intersection(suspects)) > math.ceil(MOST_MISFITS * len(lens.images))


def _without(lens: AdoptedLens, misfits: Collection[str]) -> AdoptedLens:
    if lens.camera is None:
        return lens
    if rest := lens.images.difference(misfits):
        return lens._replace(images=rest)
    return AdoptedLens(lens.found._replace(verdict=LensVerdict("unlike", lens.found.verdict.pairs)), lens.images)
