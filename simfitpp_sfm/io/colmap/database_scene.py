"""The scene in a COLMAP database, checked in one pass before any work starts. Only what the run uses must be sound."""

import hashlib
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...errors import InputError, count
from ...scene import Array, Image, ImagePair, sort_matches
from ...two_view.rays import is_spherical
from ..cache import KeypointCache
from ..checks import check_indices, unwrap_int16
from ..notes import InputNotes
from ..strays import StrayKeypoints
from .database import CAMERA_SENSOR, MATCH_BLOB, Database, StoredImage, decode_matches
from .pair_ids import PairIds
from .stored import read_stored

_WRAPPED = 2**32 - 2**15  # from here up, a negative int16 that was cast to uint32
_MEMORY_BYTES = 32 << 20  # of matches stay in memory after the first pass: all those of a small scene
_NO_MATCHES = np.zeros((0, 2), np.uint32)


class DatabaseScene:
    """The `Scene` of the pairs in `only` (or all), which are `listed`, and of any that `add_context` adds.

    `stored` has the geometries that the database holds. `source` names where its keypoints were just imported from.
    """

    def __init__(
        self, database: Database, only: Collection[ImagePair] | None, notes: InputNotes, source: str | None = None
    ) -> None:
        self.database, self.notes = database, notes
        self._stored_images = database.read_images()
        if not self._stored_images:
            raise InputError(f"{database.path} has no images; extract and match features first.")
        self.ids = PairIds({name: image.image_id for name, image in self._stored_images.items()})
        self.keypoints = KeypointCache(lambda name: database.read_keypoints(self._stored_images[name].image_id, name))
        self.images, self.num_matches = dict[str, Image](), dict[ImagePair, int]()
        self.inliers_only = set[ImagePair]()  # context whose stored inliers stand in for its raw matches
        self._counts, self._faults = dict[str, int](), dict[str, InputError]()  # by image
        self._hash, self._strays, self._wrapped = hashlib.sha256(), StrayKeypoints(), set[ImagePair]()
        self._in_memory, self._room = dict[ImagePair, Array](), _MEMORY_BYTES

        self._survey_images()
        self._survey_matches(only)
        self.listed = list(self.num_matches)
        notes.warnings += self._strays.judge(self.images, self.keypoints, source or str(database.path))
        spherical = {name for name, image in self.images.items() if is_spherical(image.camera)}
        stored = read_stored(database, self.ids, self._readable_matches, spherical)
        self.stored = {pair: geometry for pair, geometry in stored.items() if self._faults.keys().isdisjoint(pair)}
        self._note_oddities()

    @property
    def digest(self) -> str:
        """Of all the cameras, keypoints and matches that the run uses."""
        return self._hash.hexdigest()

    def matches(self, pair: ImagePair) -> Array:
        matches = self._unwrapped(self._read_matches(pair), pair).astype(np.uint32, copy=False)
        return self._strays.usable(pair, sort_matches(matches[:, ::-1] if self.ids.is_flipped(pair) else matches))

    def annotate(self, uncertainties: Mapping[str, float | None], poses: Mapping[str, tuple[float, ...]]) -> None:
        """Add what a database does not hold."""
        self.images = {
            name: replace(image, uncertainty=uncertainties.get(name), cam_from_world=poses.get(name))
            for name, image in self.images.items()
        }

    def add_context(self, pairs: Iterable[ImagePair]) -> None:
        """Add pairs that are not to be written, but that others are judged beside. Unsound ones are no evidence."""
        for pair in pairs:
            if self.num_matches.get(pair) or (pair in self.num_matches and not self.stored[pair].num_inliers):
                continue
            with suppress(InputError):
                if not len(self._read_matches(pair)) and self.stored[pair].num_inliers:
                    self.inliers_only.add(pair)
                    self._in_memory.pop(pair, None)
                self._add_pair(pair, self._read_matches(pair))
        self.num_matches = dict(sorted(self.num_matches.items()))

    def _survey_images(self) -> None:
        for name, stored in sorted(self._stored_images.items()):
            try:
                self._add_image(name, stored)
            except InputError as fault:
                self._faults[name] = fault
        if not any(self._counts.values()):
            found = f"{self.database.path} has {count(len(self._stored_images), 'image')} but no keypoints"
            raise next(iter(self._faults.values()), InputError(f"{found}; extract and match features."))
        self._places = {name: place for place, name in enumerate(self.images)}

    def _add_image(self, name: str, stored: StoredImage) -> None:
        image, points = Image(name, stored.camera, camera_key=stored.camera_id), self.keypoints(name)
        self.images[name], self._counts[name] = image, len(points)
        self._strays.add_image(image, points)
        self._hash.update(repr((image, len(points))).encode() + points.tobytes())

    def _survey_matches(self, only: Collection[ImagePair] | None) -> None:
        for number, *blob in self.database.scan("matches", MATCH_BLOB):
            pair = self.ids.pair_of(number)
            if pair is None or (only is not None and pair not in only):
                continue
            matches = decode_matches(tuple(blob), self._where(pair))
            faults = [self._faults[name] for name in pair if name in self._faults]
            if faults and len(matches):
                raise faults[0]
            if not faults:
                self._add_pair(pair, matches)
        self.num_matches = dict(sorted(self.num_matches.items()))

    def _add_pair(self, pair: ImagePair, matches: Array) -> None:
        first, second = names = self.ids.stored_order(pair)
        counts = self._counts[first], self._counts[second]
        if len(matches) and (highest := int(matches.flat[matches.argmax()])) >= min(counts):
            if highest >= _WRAPPED:
                self._wrapped.add(pair)
            check_indices(self._unwrapped(matches, pair), counts, names, self._where(pair))
        self._strays.add_pair(names, self._unwrapped(matches, pair))
        self._hash.update(f"{self._places[first], self._places[second]} {len(matches)}".encode() + matches.tobytes())
        self.num_matches[pair] = len(matches)
        self._room -= matches.nbytes + 200
        if self._room > 0:
            self._in_memory[pair] = matches

    def _read_matches(self, pair: ImagePair) -> Array:
        """As stored: in the order of the image ids, and perhaps wrapped."""
        if pair in self._in_memory:
            return self._in_memory[pair]
        table = "two_view_geometries" if pair in self.inliers_only else "matches"
        matches = self.database.read_matches(table, self.ids.id_of(pair), self._where(pair))
        return _NO_MATCHES if matches is None else matches

    def _readable_matches(self, pair: ImagePair) -> Array:
        try:
            return self._unwrapped(self._read_matches(pair), pair)
        except InputError:  # then the pair is not one of this run's
            return _NO_MATCHES

    def _unwrapped(self, matches: Array, pair: ImagePair) -> Array:
        if pair not in self._wrapped:
            return matches
        signed = matches.view("<i4").astype(np.int64)
        for side, name in enumerate(self.ids.stored_order(pair)):
            if signed[:, side].min() < 0:
                signed[:, side] = unwrap_int16(signed[:, side], self._counts[name], name, self._where(pair))
        return signed

    def _where(self, pair: ImagePair) -> str:
        return f"Pair {pair} in {self.database.path}"

    def _note_oddities(self) -> None:
        warnings = self.notes.warnings
        warnings += self.ids.left_out(self.database.path)
        self.notes.self_pairs = max(self.notes.self_pairs, len(self.ids.self_pairs))  # a pairs file may list the same
        if self._faults:
            warnings.append(
                f"Left out {count(len(self._faults), 'image')} that cannot be read and that no match of this run uses. "
                f"{next(iter(self._faults.values()))}"
            )
        if self._wrapped:
            warnings.append(
                f"{len(self._wrapped)} pair(s) have raw matches that wrapped around as int16. Their inliers are right, "
                "but COLMAP's own verification would crash on the raw matches."
            )
        framed = self.database.count("frame_data", f"sensor_type = {CAMERA_SENSOR}")
        if 0 < framed < len(self._stored_images):
            warnings.append(
                f"Only {framed} of {len(self._stored_images)} images belong to a frame. COLMAP's mappers refuse that: "
                "give every image a frame, or none."
            )
