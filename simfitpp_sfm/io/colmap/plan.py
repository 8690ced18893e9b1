"""Which of a database's pairs a run writes, and which it leaves as they are but judges the others beside."""

from ...errors import count
from ...geometry.rays import lacks_focal
from ...options import Options, Replace
from ...results.findings import USED_INLIERS
from ...scene import ImagePair, Overrules
from ...step import Plan, StoredRow
from .database_scene import DatabaseScene
from .geometry_rows import adopt_inliers_as_matches


def plan_writes(
    scene: DatabaseScene, replace: Replace, options: Options, overrules: Overrules
) -> tuple[Plan, list[str]]:
    """The plan, and the warnings about the rows that it keeps.

    This adds to the scene what the database holds beyond the run's own pairs, so that it is judged as a whole.
    """
    growing = replace is Replace.NONE
    replaceable = [pair for pair in scene.listed if _may_replace(scene, pair, replace)]
    unjudged = {pair for pair in replaceable if _would_erase_unseen(scene, pair, replace, options)}
    written = [pair for pair in replaceable if pair not in unjudged]
    context = (pair for pair, stored in scene.stored.items() if stored.num_inliers or growing or pair in overrules.keep)
    scene.add_context(sorted(context))
    if named := (overrules.keep | overrules.reject) & scene.num_matches.keys():  # whatever the policy says of them
        adopt_inliers_as_matches(scene.database, scene.ids.ids_of(sorted(overrules.reject & scene.inliers_only)))
        named -= {pair for pair in overrules.keep if pair in scene.stored and scene.stored[pair].num_inliers}
        written, unjudged = sorted(named.union(written)), unjudged - named
    kept = scene.stored.keys() - written
    plan = Plan(
        sampled_pairs=[
            pair
            for pair in (scene.num_matches if growing else scene.listed)
            if pair not in scene.inliers_only and pair not in overrules.reject
        ],
        judged=list(scene.num_matches) if written else [],
        written=written,
        kept={pair: StoredRow(scene.stored[pair].num_inliers, scene.stored[pair].config) for pair in kept},
        at_stake={
            pair: StoredRow(stored.num_inliers, stored.config)
            for pair in (written if any(lacks_focal(image.camera) for image in scene.images.values()) else ())
            if (stored := scene.stored.get(pair)) and stored.num_inliers
        },
        inliers_only=scene.inliers_only,
        new_cameras=scene.database.new_cameras,
        overrules=overrules,
        from_files="matches" in scene.notes.paths,
    )
    return plan, _warnings(scene, replace, kept, unjudged)


def _may_replace(scene: DatabaseScene, pair: ImagePair, replace: Replace) -> bool:
    stored = scene.stored.get(pair)
    return stored is None or replace is Replace.ALL or (replace is Replace.REBUILDABLE and stored.rebuildable)


def _would_erase_unseen(scene: DatabaseScene, pair: ImagePair, replace: Replace, options: Options) -> bool:
    """Whether the pair holds inliers and cannot be examined. A minimum that the user has raised is a judgement."""
    if pair not in scene.stored or not scene.stored[pair].num_inliers:
        return False
    if all(scene.images[name].is_mounted for name in pair):  # it is examined with the other pairs of its frames
        return False
    return scene.num_matches[pair] < options.min_inliers <= USED_INLIERS and replace is not Replace.ALL


def _warnings(scene: DatabaseScene, replace: Replace, kept: set[ImagePair], unjudged: set[ImagePair]) -> list[str]:
    warnings = []
    if replace is Replace.REBUILDABLE and (number := sum(not each.rebuildable for each in scene.stored.values())):
        warnings.append(
            f"Kept {count(number, 'pair')} whose geometry cannot be rebuilt from the raw matches (guided, imported or "
            "rig-verified inliers); --replace-all replaces them too."
        )
    if small := len(unjudged):
        warnings.append(
            f"Kept {count(small, 'pair')} as stored, since they have too few raw matches to be judged; "
            "--min-inliers lowers that limit, and --replace-all rejects them."
        )
    if damaged := sum(scene.stored[pair].damaged for pair in kept):
        warnings.append(
            f"The stored inliers of {count(damaged, 'pair')} are damaged, and COLMAP cannot read them; "
            "verify without --keep-existing and --pairs to replace them."
        )
    if replace is Replace.NONE and kept.issuperset(scene.listed):
        warnings.append(
            "Every pair has a stored geometry already, so --keep-existing verified none. COLMAP's matchers store one "
            "for each pair that they match; to verify those too, run again without --keep-existing."
        )
    return warnings
