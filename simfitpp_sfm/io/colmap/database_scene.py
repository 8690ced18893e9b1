"""The scene in a COLMAP database, checked in one pass before any work starts."""

import hashlib
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...scene import Array, Image, match_keys, sort_matches
from ..cache import KeypointCache
from ..checks import check_indices, check_keypoints, lacking, unwrap_int16
from ..pairs import NamePair
from .database import MATCH_BLOB, PAIR_BASE, Database, decode_matches, pair_id

_CALIBRATED, _CALIBRATED_RIG = 2, 9
_WRAPPED = 2**32 - 2**15  # from here up, a negative int16 that was cast to uint32
_KEPT_BYTES = 32 << 20  # of matches stay in memory after the first pass: all those of a small scene


@dataclass(frozen=True, slots=True)
class StoredGeometry:
    config: int
    num_inliers: int
    rebuildable: bool  # from the raw matches alone


def is_rebuildable(inliers: Array, raw: Array) -> bool:
    """Guided matching and imports leave inliers that are not among the raw matches."""
    if not len(inliers) or not len(raw):
        return not len(inliers)
    keys, wanted = np.sort(match_keys(raw)), match_keys(inliers)
    return bool((keys[np.searchsorted(keys, wanted).clip(max=len(keys) - 1)] == wanted).all())


class DatabaseScene:
    """A `Scene` of the pairs in `only` (or all), and of every other pair that holds inliers."""

    def __init__(self, database: Database, only: Collection[NamePair] | None, skip_missing: bool) -> None:
        self.database, self.warnings = database, list[str]()
        stored = sorted(database.read_images().items())
        if not stored:
            raise InputError(f"{database.path} has no images; extract and match features first.")
        self.images = [Image(name, image.camera) for name, image in stored]
        self.image_ids = [image.image_id for _, image in stored]
        self._place = {image_id: index for index, image_id in enumerate(self.image_ids)}
        self.keypoints = KeypointCache(self._read_keypoints)
        self._hash, self._orphans, self._wrapped = hashlib.sha256(), set[int](), set[tuple[int, int]]()
        self._kept: dict[tuple[int, int], Array] = {}
        self._counts = [self._survey_image(index) for index in range(len(stored))]
        if not any(self._counts):
            raise InputError(f"{database.path} has {len(stored)} images but no keypoints; extract and match features.")
        matches, geometries = self._survey_matches(only), self._survey_geometries()
        orphans = [f"ids {divmod(pair, PAIR_BASE)}" for pair in sorted(self._orphans)]
        lacking(f"pair(s) in {database.path} with an image that it does not list", orphans, skip_missing, self.warnings)
        pairs = sorted(matches.keys() | {pair for pair, found in geometries.items() if found.num_inliers})
        self.pairs = np.array(pairs, np.int64).reshape(-1, 2)
        self.num_matches = {index: matches[pair] for index, pair in enumerate(pairs) if pair in matches}
        self.stored = {index: geometries[pair] for index, pair in enumerate(pairs) if pair in geometries}
        self.digest = self._hash.hexdigest()
        self._note_oddities()

    def _where(self, first: int, second: int) -> str:
        return f"Pair {self.images[first].name!r}, {self.images[second].name!r} in {self.database.path}"

    def _read_keypoints(self, index: int) -> Array:
        return self.database.read_keypoints(self.image_ids[index], self.images[index].name)

    def _survey_image(self, index: int) -> int:
        points, image = self.keypoints(index), self.images[index]
        check_keypoints(points, image.camera, f"Image {image.name!r} in {self.database.path}")
        self._hash.update(repr((image, len(points))).encode() + points.tobytes())
        return len(points)

    def _ends(self, pair: int) -> tuple[int, int] | None:
        """The images of a stored pair, smaller id first; None for a self pair or one whose image is gone."""
        first, second = (self._place.get(image_id) for image_id in divmod(pair, PAIR_BASE))
        if first is None or second is None:
            self._orphans.add(pair)
            return None
        return (first, second) if self.image_ids[first] < self.image_ids[second] else None

    def _survey_matches(self, only: Collection[NamePair] | None) -> dict[tuple[int, int], int]:
        numbers, room = {}, _KEPT_BYTES
        for pair, *blob in self.database.scan("matches", MATCH_BLOB):
            if (ends := self._ends(pair)) is None:
                continue
            low, high = sorted(ends)
            if only is not None and (self.images[low].name, self.images[high].name) not in only:
                continue
            matches = decode_matches(tuple(blob), self._where(*ends))
            counts = self._counts[ends[0]], self._counts[ends[1]]
            if len(matches) and (highest := int(matches.flat[matches.argmax()])) >= min(counts):
                if highest >= _WRAPPED:
                    self._wrapped.add(ends)
                names = [self.images[end].name for end in ends]
                check_indices(self._unwrapped(matches, ends), counts, names, self._where(*ends))
            self._hash.update(f"{ends} {len(matches)}".encode() + matches.tobytes())
            numbers[low, high] = len(matches)
            if (room := room - matches.nbytes - 200) > 0:
                self._kept[low, high] = matches
        return numbers

    def _unwrapped(self, matches: Array, ends: tuple[int, int]) -> Array:
        if ends not in self._wrapped:
            return matches
        signed = matches.view("<i4").astype(np.int64)
        for side, end in enumerate(ends):
            if signed[:, side].min() < 0:
                name = self.images[end].name
                signed[:, side] = unwrap_int16(signed[:, side], self._counts[end], name, self._where(*ends))
        return signed

    def _survey_geometries(self) -> dict[tuple[int, int], StoredGeometry]:
        geometries, has_rigs = {}, self.database.count("rig_sensors") > 0
        for pair, config, no_f, *blob in self.database.scan(
            "two_view_geometries", f"config, F IS NULL OR F = zeroblob(length(F)), {MATCH_BLOB}"
        ):
            if (ends := self._ends(pair)) is None:
                continue
            inliers = decode_matches(tuple(blob), f"{self._where(*ends)}, table two_view_geometries,")
            rebuildable = not len(inliers)
            # Rig verification stores config 9, or for a panoramic rig config 2 without an F.
            if len(inliers) and config != _CALIBRATED_RIG and not (has_rigs and config == _CALIBRATED and no_f):
                raw = self.database.read_matches("matches", pair, self._where(*ends))
                rebuildable = raw is not None and is_rebuildable(inliers, self._unwrapped(raw, ends))
            geometries[min(ends), max(ends)] = StoredGeometry(config, len(inliers), rebuildable)
        return geometries

    def _note_oddities(self) -> None:
        if self._wrapped:
            self.warnings.append(
                f"{len(self._wrapped)} pair(s) have raw matches that wrapped around as int16. Their inliers are right, "
                "but COLMAP's own verification would crash on the raw matches."
            )
        framed = self.database.count("frame_data", "sensor_type = 0")
        if 0 < framed < len(self.images):
            self.warnings.append(
                f"Only {framed} of {len(self.images)} images belong to a frame. COLMAP's mappers refuse that: "
                "give every image a frame, or none."
            )

    def is_flipped(self, pair: int) -> bool:
        """Whether the database stores this pair the other way round."""
        first, second = self.pairs[pair].tolist()
        return self.image_ids[first] > self.image_ids[second]

    def pair_id(self, pair: int) -> int:
        first, second = self.pairs[pair].tolist()
        return pair_id(self.image_ids[first], self.image_ids[second])

    def matches(self, pair: int) -> Array:
        first, second = self.pairs[pair].tolist()
        stored = self._kept.get((first, second))
        if stored is None:
            stored = self.database.read_matches("matches", self.pair_id(pair), self._where(first, second))
        if stored is None:
            return np.zeros((0, 2), np.uint32)
        flipped = self.image_ids[first] > self.image_ids[second]
        matches = self._unwrapped(stored, (second, first) if flipped else (first, second)).astype(np.uint32, copy=False)
        return sort_matches(matches[:, ::-1] if flipped else matches)
