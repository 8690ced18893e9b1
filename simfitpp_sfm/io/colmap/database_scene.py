"""The scene in a COLMAP database, checked in one pass before any work starts. Only what the run uses must be sound."""

import hashlib
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from ...errors import InputError, count
from ...geometry.rays import is_spherical
from ...scene import Array, Image, ImagePair, MatchBlock
from ..keypoint_cache import KeypointCache
from ..notes import InputNotes
from ..strays import StrayKeypoints
from .database import CAMERA_SENSOR, MATCH_BLOB, Database, StoredImage, decode_matches
from .pair_ids import PairIds
from .priors import read_positions
from .raw_matches import RawMatches
from .rigs import read_mounts
from .stored import read_stored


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
        self._mounts, self._positions = read_mounts(database, self._stored_images), read_positions(database)
        self.ids = PairIds({name: image.image_id for name, image in self._stored_images.items()})
        self.keypoints = KeypointCache(lambda name: database.read_keypoints(self._stored_images[name].image_id, name))
        self.images = dict[str, Image]()
        self._counts, self._faults = dict[str, int](), dict[str, InputError]()  # by image
        self._hash, self._strays = hashlib.sha256(), StrayKeypoints()
        self._raw = RawMatches(database, self.ids, self._counts, self._strays)
        self.inliers_only = self._raw.inliers_only  # context whose stored inliers stand in for its raw matches

        self._survey_images()
        self._survey_matches(only)
        self.num_matches = dict(sorted(self._raw.numbers.items()))
        self.listed = list(self.num_matches)
        notes.warnings += self._strays.judge(self.images, self.keypoints, source or str(database.path))
        spherical = {name for name, image in self.images.items() if is_spherical(image.camera)}
        mounted = {name for name, image in self.images.items() if image.is_mounted}
        stored = read_stored(database, self.ids, self._raw.hold, spherical, mounted)
        self.stored = {pair: geometry for pair, geometry in stored.items() if self._faults.keys().isdisjoint(pair)}
        self._note_oddities()

    @property
    def digest(self) -> str:
        """Of all the cameras, keypoints and matches that the run uses."""
        return self._hash.hexdigest() + self._raw.digest

    def matches(self, pair: ImagePair) -> Array:
        return self._raw.of_pair(pair)

    def match_block(self, pairs: Sequence[ImagePair]) -> MatchBlock:
        return self._raw.block(pairs)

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
                if not len(self._raw.read(pair)) and self.stored[pair].num_inliers:
                    self.inliers_only.add(pair)
                self._raw.add(pair, self._raw.read(pair))
        if self.num_matches != self._raw.numbers:
            self.num_matches = dict(sorted(self._raw.numbers.items()))

    def _survey_images(self) -> None:
        for name, stored in sorted(self._stored_images.items()):
            try:
                self._add_image(name, stored)
            except InputError as fault:
                self._faults[name] = fault
        if not any(self._counts.values()):
            found = f"{self.database.path} has {count(len(self._stored_images), 'image')} but no keypoints"
            raise next(iter(self._faults.values()), InputError(f"{found}; extract and match features."))

    def _add_image(self, name: str, stored: StoredImage) -> None:
        mount, position = self._mounts.get(name), self._positions.get(name)
        image = Image(name, stored.camera, camera_key=stored.camera_id, mount=mount, position=position)
        points = self.keypoints(name)
        self.images[name], self._counts[name] = image, len(points)
        self._strays.add_image(image, points)
        self._hash.update(repr((image, len(points))).encode())
        self._hash.update(points.data)

    def _survey_matches(self, only: Collection[ImagePair] | None) -> None:
        for chunk in self.database.scan("matches", MATCH_BLOB):
            rows = {
                pair: row[1:] for row in chunk if (pair := self.ids.pair_of(row[0])) and (only is None or pair in only)
            }
            for pair in [pair for pair in rows if not self._faults.keys().isdisjoint(pair)] if self._faults else ():
                if len(decode_matches(rows.pop(pair), self._raw.where(pair))):
                    raise next(self._faults[name] for name in pair if name in self._faults)
            self._raw.add_rows(rows)

    def _note_oddities(self) -> None:
        warnings, self.notes.fits_old_colmap = self.notes.warnings, self.database.fits_old_colmap
        warnings += self.ids.left_out(self.database.path)
        self.notes.self_pairs = max(self.notes.self_pairs, len(self.ids.self_pairs))  # a pairs file may list the same
        if self._faults:
            warnings.append(
                f"Left out {count(len(self._faults), 'image')} that cannot be read and that no match of this run uses. "
                f"{next(iter(self._faults.values()))}"
            )
        if self._raw.wrapped:
            warnings.append(
                f"{len(self._raw.wrapped)} pair(s) have raw matches that wrapped around as int16. Their inliers are "
                "right, but COLMAP's own verification would crash on the raw matches; "
                "import them again as int32 for that."
            )
        framed = self.database.count("frame_data", f"sensor_type = {CAMERA_SENSOR}")
        if 0 < framed < len(self._stored_images):
            warnings.append(
                f"Only {framed} of {len(self._stored_images)} images belong to a frame. COLMAP's mappers refuse that: "
                "give every image a frame, or none."
            )
