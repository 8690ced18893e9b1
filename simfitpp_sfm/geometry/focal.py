"""Find images whose trusted intrinsics are wrong, such as a bad EXIF focal length."""

from collections import defaultdict
from collections.abc import Mapping

from ..scene import Array
from .verdict import Verdict

# With right intrinsics E keeps nearly all of F's support. One pair proves little, since F's two extra degrees of
# freedom can join a look-alike plane to the true one, so the loss is summed over each image's pairs.
MOST_LOSS = 0.15


def miscalibrated(pairs: Array, verdicts: Mapping[int, Verdict]) -> set[int]:
    """The fewest images that account for the support lost to calibration, taking the worst first."""
    evidence: dict[int, list[tuple[int, float, float]]] = defaultdict(list)
    for index, verdict in verdicts.items():
        if verdict.support[1]:
            first, second = pairs[index].tolist()
            evidence[first].append((second, *verdict.support))
            evidence[second].append((first, *verdict.support))
    found: set[int] = set()

    def loss(image: int) -> float:
        rows = [row for row in evidence[image] if row[0] not in found]
        return 1 - sum(row[1] for row in rows) / sum(row[2] for row in rows) if rows else 0.0

    for image in sorted(evidence, key=lambda image: (-loss(image), image)):
        if loss(image) > MOST_LOSS:
            found.add(image)
    return found
