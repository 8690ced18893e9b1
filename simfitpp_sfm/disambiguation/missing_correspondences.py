"""How strongly a pair speaks for or against the poses that an arrangement gives its images.

Where two images overlap, a true pair has matches all over, and a look-alike only on the copy. Around the copy the two
images see different points in the same place (the conflicting observations of Heinly, Dunn and Frahm, 2014), and one
image's surfaces may stand in front of what the other sees. Such places are missing correspondences (Zach, Irschara and
Bischof, 2008). True pairs have some too, the more the farther apart their viewpoints are; how many is learned from
the scene. A pair's evidence is the log likelihood ratio of its being true, against its being a look-alike.
"""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ..coarse_sfm.coarse_reconstruction import Agreement, CoarseReconstruction
from ..geometry.poses import unit
from ..geometry.rays import is_wide, pixel_rays
from ..kernels.coarse_sfm.views import NONE
from ..kernels.disambiguation import overlap
from ..scene import Array, MatchBlock
from ..view_graph.edges import Edges

FEWEST_PEERS, MOST_CLASSES = 20, 8  # pairs with a like change of viewpoint show which share is usually missing
USUAL_QUANTILE = 0.35  # below the median, as up to half of a folded model's pairs are false
# A true pair's share varies by a constant, by a part of the usual share, and as a mean over its cells does.
LEAST_SPREAD, RELATIVE_SPREAD, CELL_VARIANCE = 0.05, 0.3, 0.1
ODD_PAIRS = 0.02  # of true pairs miss as much as look-alikes, through blur or passers-by
FLAWLESS = 0.2  # of look-alikes miss nothing, since the copy fills the view
_THREAD_EDGES = 32  # fewer are not worth a thread
_BORDERS = np.array([(0, 0.5), (0.5, 0), (1, 0.5), (0.5, 1)])


class Overlaps(NamedTuple):
    """For some edges, under some poses."""

    agreement: Agreement  # with their inliers
    change: Array  # of viewpoint, in radians
    cells: Array  # the number that could show a missing correspondence
    missing: Array  # the share of those that do


class Surveyed:
    """A reconstruction's points by image and cell, to compare pairs of its images under any poses."""

    def __init__(self, model: CoarseReconstruction, edges: Edges, threads: int) -> None:
        self._model, self._edges, self.threads, images = model, edges, threads, edges.num_images
        borders = {camera: unit(pixel_rays(camera, _BORDERS * camera.size)) for camera in set(edges.cameras)}
        frames, cells = np.zeros((images, 5)), np.zeros((images, overlap.CELLS, 3), np.float32)
        frames[:, 4] = list(map(is_wide, edges.cameras))
        self._survey = overlap.Survey(frames, cells, np.full((images, overlap.SURVEYED), NONE, np.int32))
        overlap.survey(model.arrays, np.array([borders[camera] for camera in edges.cameras]), self._survey)

    def compare(self, chosen: Array, posed: Array) -> Overlaps:
        """`posed` (E, 2, VIEW_COLUMNS) has the views of these edges' images.

        Any raw match may fill a cell, as it should not matter which of a pair's geometries RANSAC found.
        """
        agreement, sums = np.zeros((2, len(chosen)), np.int64), np.zeros((len(chosen), 3))
        for span, block, inliers in self._edges.raw_blocks(chosen):
            verdicts = self._compare_block(block, self._edges.endpoints[chosen[span]], posed[span], sums[span])
            agreement[:, span] = Agreement.of(verdicts * inliers, block.starts)
        cells = sums[:, overlap.TELLING] + 1e-9
        change = np.where(sums[:, overlap.TELLING] > 0, sums[:, overlap.CHANGE] / cells, np.inf)
        return Overlaps(Agreement(*agreement), change, cells, sums[:, overlap.MISSING] / cells)

    def _compare_block(self, block: MatchBlock, endpoints: Array, posed: Array, sums: Array) -> Array:
        """Fill in the `sums`, and return the verdicts on the matches."""

        def compare(start: int, stop: int) -> Array:
            starts = block.starts[start : stop + 1]
            own, ends = MatchBlock(block.matches[starts[0] : starts[-1]], starts - starts[0]), endpoints[start:stop]
            verdicts, views = (
                self._model.judge(own, ends, posed[start:stop]),
                posed[start:stop].reshape(2 * len(ends), -1),
            )
            overlap.compare_views(self._model.arrays, self._survey, views, *own, ends, verdicts, sums[start:stop])
            return verdicts

        bounds = np.linspace(0, len(sums), min(self.threads, len(sums) // _THREAD_EDGES + 1) + 1).astype(int).tolist()
        with ThreadPoolExecutor(self.threads) as pool:
            others = pool.map(compare, bounds[1:-1], bounds[2:])
            return np.concatenate([compare(*bounds[:2]), *others])


class Expectation(NamedTuple):
    """The share of correspondences that this scene's true pairs miss, at each of some changes of viewpoint."""

    changes: Array
    usual_missing: Array

    @classmethod
    def learn(cls, found: Overlaps) -> "Expectation":
        """It rises with the change. So a fold cannot excuse itself, though it may have all of the closest pairs."""
        used = np.flatnonzero(found.agreement.agreeing & np.isfinite(found.change))
        if not len(used):
            return cls(np.zeros(1), np.zeros(1))
        used, changes, usual = used[np.argsort(found.change[used], kind="stable")], [], []
        for peers in np.array_split(used, np.clip(len(used) // FEWEST_PEERS, 1, MOST_CLASSES)):
            changes.append(found.change[peers[len(peers) // 2]])
            peers = peers[np.argsort(found.missing[peers], kind="stable")]
            cells = np.cumsum(found.cells[peers])
            usual.append(found.missing[peers[np.searchsorted(cells, USUAL_QUANTILE * cells[-1])]])
        return cls(np.array(changes), np.minimum.accumulate(np.clip(usual, 0, 0.9)[::-1])[::-1])

    def evidence(self, found: Overlaps) -> Array:
        """A look-alike misses what a true pair does, and any share of the rest. A pair that disagrees says nothing."""
        usual = np.interp(found.change, self.changes, self.usual_missing)
        spread = np.sqrt((LEAST_SPREAD + RELATIVE_SPREAD * usual) ** 2 + CELL_VARIANCE / found.cells)
        excess = np.maximum((found.missing - usual) / spread, -3)
        true, false = np.exp(-(excess**2) / 2) / (np.sqrt(2 * np.pi) * spread), ndtr(excess) / (1 - usual)
        true = np.maximum(true, false * np.exp(-(np.maximum(excess, 0) ** 2) / 2))  # a spread over 1 favours neither
        ratio = ((1 - ODD_PAIRS) * true + ODD_PAIRS * false) / (FLAWLESS * true + (1 - FLAWLESS) * false)
        return np.where(found.agreement.agreeing, np.log(ratio), 0.0)
