"""The scene in a COLMAP database, checked in one pass before any work starts."""

import hashlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError
from ...scene import Array, Image, ImagePair, match_keys, sort_matches
from ..cache import KeypointCache
from ..checks import check_indices, check_keypoints, unwrap_int16
from ..notes import InputNotes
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
    """The `Scene` of the pairs in `only` (or all). `stored` has the geometries that the database holds."""

    def __init__(self, database: Database, only: Collection[ImagePair] | None, notes: InputNotes) -> None:
        self.database, self.notes = database, notes
        stored = sorted(database.read_images().items())
        if not stored:
            raise InputError(f"{database.path} has no images; extract and match features first.")
        self.images = {name: Image(name, image.camera) for name, image in stored}
        self._ids = {name: image.image_id for name, image in stored}
        self._names = {image_id: name for name, image_id in self._ids.items()}
        self.keypoints = KeypointCache(lambda name: database.read_keypoints(self._ids[name], name))
        self._hash, self._orphans, self._wrapped = hashlib.sha256(), set[int](), set[ImagePair]()
        self._in_memory: dict[ImagePair, Array] = {}
        self._counts = {name: self._survey_image(image) for name, image in self.images.items()}
        if not any(self._counts.values()):
            raise InputError(f"{database.path} has {len(stored)} images but no keypoints; extract and match features.")
        self.num_matches = dict(sorted(self._survey_matches(only).items()))
        self.stored = self._survey_geometries()
        orphans = [f"ids {divmod(pair, PAIR_BASE)}" for pair in sorted(self._orphans)]
        notes.lacking(f"pair(s) in {database.path} with an image that it does not list", orphans)
        self.digest = self._hash.hexdigest()
        self._note_oddities()

    def annotate(self, uncertainties: Mapping[str, float | None], poses: Mapping[str, tuple[float, ...]]) -> None:
        """Add what a database does not hold."""
        self.images = {
            name: replace(image, uncertainty=uncertainties.get(name), cam_from_world=poses.get(name))
            for name, image in self.images.items()
        }

    def _where(self, pair: ImagePair) -> str:
        return f"Pair {pair} in {self.database.path}"

    def _survey_image(self, image: Image) -> int:
        points = self.keypoints(image.name)
        check_keypoints(points, image.camera, f"Image {image.name!r} in {self.database.path}")
        self._hash.update(repr((image, len(points))).encode() + points.tobytes())
        return len(points)

    def _pair_of(self, number: int) -> ImagePair | None:
        """None for a self pair, or one whose image is gone."""
        first, second = divmod(number, PAIR_BASE)
        if first not in self._names or second not in self._names:
            self._orphans.add(number)
            return None
        return ImagePair.of(self._names[first], self._names[second]) if first < second else None

    def _stored_order(self, pair: ImagePair) -> tuple[str, ...]:
        return pair[::-1] if self.is_flipped(pair) else pair

    def _survey_matches(self, only: Collection[ImagePair] | None) -> dict[ImagePair, int]:
        numbers, room = {}, _KEPT_BYTES
        places = {name: place for place, name in enumerate(self.images)}
        for number, *blob in self.database.scan("matches", MATCH_BLOB):
            pair = self._pair_of(number)
            if pair is None or (only is not None and pair not in only):
                continue
            matches, names = decode_matches(tuple(blob), self._where(pair)), self._stored_order(pair)
            counts = [self._counts[name] for name in names]
            if len(matches) and (highest := int(matches.flat[matches.argmax()])) >= min(counts):
                if highest >= _WRAPPED:
                    self._wrapped.add(pair)
                check_indices(self._unwrapped(matches, pair), counts, names, self._where(pair))
            self._hash.update(f"{places[names[0]], places[names[1]]} {len(matches)}".encode() + matches.tobytes())
            numbers[pair] = len(matches)
            if (room := room - matches.nbytes - 200) > 0:
                self._in_memory[pair] = matches
        return numbers

    def _unwrapped(self, matches: Array, pair: ImagePair) -> Array:
        if pair not in self._wrapped:
            return matches
        signed = matches.view("<i4").astype(np.int64)
        for side, name in enumerate(self._stored_order(pair)):
            if signed[:, side].min() < 0:
                signed[:, side] = unwrap_int16(signed[:, side], self._counts[name], name, self._where(pair))
        return signed

    def _survey_geometries(self) -> dict[ImagePair, StoredGeometry]:
        geometries, has_rigs = {}, self.database.count("rig_sensors") > 0
        for number, config, no_f, *blob in self.database.scan(
            "two_view_geometries", f"config, F IS NULL OR F = zeroblob(length(F)), {MATCH_BLOB}"
        ):
            if (pair := self._pair_of(number)) is None:
                continue
            inliers = decode_matches(tuple(blob), f"{self._where(pair)}, table two_view_geometries,")
            rebuildable = not len(inliers)
            # Rig verification stores config 9, or for a panoramic rig config 2 without an F.
            if len(inliers) and config != _CALIBRATED_RIG and not (has_rigs and config == _CALIBRATED and no_f):
                raw = self.database.read_matches("matches", number, self._where(pair))
                rebuildable = raw is not None and is_rebuildable(inliers, self._unwrapped(raw, pair))
            geometries[pair] = StoredGeometry(config, len(inliers), rebuildable)
        return geometries

    def _note_oddities(self) -> None:
        if self._wrapped:
            self.notes.warnings.append(
                f"{len(self._wrapped)} pair(s) have raw matches that wrapped around as int16. Their inliers are right, "
                "but COLMAP's own verification would crash on the raw matches."
            )
        framed = self.database.count("frame_data", "sensor_type = 0")
        if 0 < framed < len(self.images):
            self.notes.warnings.append(
                f"Only {framed} of {len(self.images)} images belong to a frame. COLMAP's mappers refuse that: "
                "give every image a frame, or none."
            )

    def is_flipped(self, pair: ImagePair) -> bool:
        """Whether the database stores this pair the other way round."""
        return self._ids[pair.name1] > self._ids[pair.name2]

    def pair_id(self, pair: ImagePair) -> int:
        return pair_id(self._ids[pair.name1], self._ids[pair.name2])

    def matches(self, pair: ImagePair) -> Array:
        stored = self._in_memory.get(pair)
        if stored is None:
            stored = self.database.read_matches("matches", self.pair_id(pair), self._where(pair))
        if stored is None:
            return np.zeros((0, 2), np.uint32)
        matches = self._unwrapped(stored, pair).astype(np.uint32, copy=False)
        return sort_matches(matches[:, ::-1] if self.is_flipped(pair) else matches)
