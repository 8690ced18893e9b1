"""The scene after self-calibration: the cameras that pairs are verified with, and those that may be stored."""

import math
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from ..scene import Array, Camera, Image, ImagePair, MatchBlock, Scene
from .acceptance import Calibration, GroupCalibration
from .camera_models import FittedIntrinsics, half_diagonal

MOST_MISFITS = 0.25  # If a larger share of a group's images does not fit its intrinsics, the whole group loses them.
# A camera model may miss the fitted distortion by this fraction of the threshold, which is small beside the noise.
TOLERANCES_PER_THRESHOLD = 4


class CalibratedGroup(NamedTuple):
    found: GroupCalibration
    images: frozenset[str]  # those that use these intrinsics
    camera: Camera | None = None  # to verify with
    storable: Camera | None = None  # in the images' own camera model, if it is certain and that model can hold it

    @property
    def is_tested(self) -> bool:
        return self.camera is not None or self.found.calibration.outcome == "confirmed"

    @property
    def is_sure(self) -> bool:
        """Whether its focal length is learned, or else is the trusted one."""
        calibration = self.found.calibration
        return calibration.outcome == "learned" or (
            self.found.group.camera.trusted and calibration.focal_uncertainty is None
        )


@dataclass(frozen=True)
class CalibratedScene:
    """A `Scene` too: the one given, with the learned cameras in the place of its own."""

    given: Scene
    groups: Sequence[CalibratedGroup]

    @classmethod
    def of(cls, scene: Scene, found: Sequence[GroupCalibration]) -> "CalibratedScene":
        return cls(scene, [_adopt(each) for each in found])

    @cached_property
    def images(self) -> Mapping[str, Image]:
        cameras = {name: each.camera for each in self.groups if each.camera for name in each.images}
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
        """Return the suspects, and all images of any group that has too many of them."""
        failed = (each.images for each in self.groups if each.is_tested and _is_discredited(each, suspects))
        return set(suspects).union(*failed)

    def without(self, misfits: Collection[str]) -> "CalibratedScene":
        """These images get their own cameras back."""
        return CalibratedScene(self.given, [_without(each, misfits) for each in self.groups]) if misfits else self

    @property
    def tested(self) -> set[str]:
        """The images whose camera has been learned or confirmed."""
        return {name for each in self.groups if each.is_tested for name in each.images}


def fitted_intrinsics(found: GroupCalibration) -> FittedIntrinsics:
    assert found.calibration.intrinsics is not None and found.radii is not None
    tolerance_px = found.calibration.threshold * half_diagonal(found.group.camera) / TOLERANCES_PER_THRESHOLD
    return FittedIntrinsics(found.group.camera, found.calibration.intrinsics, found.radii, tolerance_px)


def _adopt(found: GroupCalibration) -> CalibratedGroup:
    given, calibration, images = found.group.camera, found.calibration, frozenset(found.group.images)
    if calibration.intrinsics is None or calibration.outcome == "confirmed":
        return CalibratedGroup(found, images)
    if calibration.camera:
        return CalibratedGroup(found, images, calibration.camera, calibration.camera._replace(learned=False))
    fitted = fitted_intrinsics(found)
    camera = fitted.to_verify_with()._replace(trusted=given.trusted or bool(calibration.focal_uncertainty))
    group = CalibratedGroup(found, images, camera)
    return group._replace(storable=fitted.to_store(given.model)) if group.is_sure else group


def _is_discredited(group: CalibratedGroup, suspects: Collection[str]) -> bool:
    return len(group.images.intersection(suspects)) > math.ceil(MOST_MISFITS * len(group.images))


def _without(group: CalibratedGroup, misfits: Collection[str]) -> CalibratedGroup:
    if not group.is_tested or group.found.calibration.camera:  # a guessed fisheye is of no use at all
        return group
    if rest := group.images.difference(misfits):
        return group._replace(images=rest)
    return CalibratedGroup(
        group.found._replace(calibration=Calibration("unlike", group.found.calibration.pairs)),
        group.images,
    )


class CameraUpdates(NamedTuple):
    """The cameras to store, and those that must stay as they are, each by its camera key."""

    cameras: dict[Hashable, Camera]
    dissenting: dict[Hashable, list[str]]  # the camera stays, since these of its images have another focal length
    unexamined: dict[Hashable, list[str]]  # or since too many of them are in no pair of this run
