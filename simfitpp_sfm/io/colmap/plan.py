"""Which of a database's pairs a run writes, and which it leaves as they are."""

from dataclasses import dataclass

from ...errors import count
from ...options import Replace
from ...scene import ImagePair
from .database_scene import DatabaseScene


@dataclass(frozen=True)
class Plan:
    written: list[ImagePair]
    judged: list[ImagePair]  # those, and kept pairs that are verified only to close their loops
    warnings: list[str]


def plan_writes(scene: DatabaseScene, replace: Replace) -> Plan:
    def replaceable(pair: ImagePair) -> bool:
        stored = scene.stored.get(pair)
        return stored is None or replace is Replace.ALL or (replace is Replace.REBUILDABLE and stored.rebuildable)

    written = [pair for pair in scene.num_matches if replaceable(pair)]
    touched = {name for pair in written for name in pair}
    kept = (pair for pair in scene.num_matches if not replaceable(pair) and scene.stored[pair].num_inliers)
    warnings = []
    if replace is Replace.REBUILDABLE and (number := sum(not each.rebuildable for each in scene.stored.values())):
        warnings.append(
            f"Kept {count(number, 'pair')} whose geometry cannot be rebuilt from the raw matches (guided, imported or "
            "rig-verified inliers); --replace-all replaces them too."
        )
    return Plan(written, sorted(written + [pair for pair in kept if touched.issuperset(pair)]), warnings)
