"""The few lines that a terminal gets."""

from ..errors import count, examples
from ..results.findings import REASONS, Counts, Findings, counts_of
from ..results.lenses import describe_lenses
from .advice import from_files, open_problems, outcome, principal_point_advice, repeats

MOST_NAMES = 20


def summary(result: Findings, *, with_blockers: bool = True) -> str:
    counts, graph = counts_of(result), result.view_graph
    lines = [f"Scene      {f'{result.origin.name}: ' if result.origin else ''}{outcome(result).text}"]
    lines.append(f"Threshold  {result.threshold_px:.3g} px, {_origin(result, counts)}{_spread(result)}")
    lines += [f"Lens       {line}" for line in describe_lenses(result.lenses, from_files=from_files(result))]
    if graph:
        lines.append(f"Pairs      {_pairs(result, counts)}")
        if result.view and (keep := result.view["keep"]):
            lines.append(
                f"Overruled  {count(len(keep), 'pair')} of --keep-pairs taken as true, whatever the others say"
            )
        lines += [f"Repeats    {repeats(result)}"] if result.unfolding else []
        lines += [f"Positions  {result.positions.describe()}"] if result.positions else []
        lines.append(f"View graph {_connections(result, len(graph.components[0]))}")
        if graph.can_map or with_blockers:
            lines += [f"Mapping    {problem}" for problem in open_problems(result)]
    if result.repeated_pairs or result.self_pairs:
        lines.append(f"Left out   {result.repeated_pairs:,} repeated pairs, {result.self_pairs:,} self pairs")
    if result.database:
        resumed = f", {result.resumed:,} resumed from a checkpoint" if result.resumed else ""
        changes = f"{count(counts.verified + counts.rejected, 'pair')} written"
        changes += f", {result.replaced:,} in the place of earlier ones" * bool(result.replaced)
        lines.append(f"Database   {result.database}: {changes}{resumed}")
    if result.source == "fixed" and counts.rejections.get("few_inliers", 0) > counts.verified:
        lines.append("Hint       Most pairs have too few inliers at this threshold; leave it out to have one learned.")
    return "\n".join(lines + model_lines(result))


def model_lines(result: Findings) -> list[str]:
    if not (mapped := result.mapped) or not mapped.registered_images:
        return []
    lines = [f"3D model   {mapped.describe()}", f"Built by   {mapped.describe_start()}"]
    lines += [f"Centre     {line}" for line in principal_point_advice(mapped)]
    return lines + [f"Not in it  {examples(mapped.left_out, MOST_NAMES)}"] * bool(mapped.left_out)


def _pairs(result: Findings, counts: Counts) -> str:
    reasons = ", ".join(f"{number:,} {REASONS.get(name, name)}" for name, number in counts.rejections.items())
    return (
        f"{counts.verified:,} verified, {counts.rejected:,} rejected"
        + (f" ({reasons})" if reasons else "")
        + f", {counts.kept:,} kept as stored" * bool(counts.kept)
        + f"; {counts.inliers:,} inliers"
        + (
            f" with errors of up to {bound:.3g} px"
            if (bound := result.inlier_bound_px or 0) > result.threshold_px
            else ""
        )
    )


def _connections(result: Findings, connected: int) -> str:
    text = f"{connected:,} of {count(len(result.images), 'image')} in the largest component"
    if (before := result.before) and (after := result.after):
        changes = (f"{name} {getattr(before, name):,} -> {getattr(after, name):,}" for name in ("pairs", "inliers"))
        text += f"\nChanged    {', '.join(changes)}, images connected {before.images:,} -> {after.images:,}"
    return text


def _origin(result: Findings, counts: Counts) -> str:
    if not result.learned:
        return {"fixed": "fixed as given", "bound": "held at a bound, not learned"}.get(
            result.source, "a fallback, not learned"
        )
    interval = "95% interval {:.3g} to {:.3g}, ".format(*result.interval_px) if result.interval_px else ""
    return f"learned from {count(counts.taught, 'pair')} ({interval}sigma {result.sigma_px:.3g} px)"


def _spread(result: Findings) -> str:
    """Says so where pairs are not verified at the scene's threshold."""
    if result.learned and result.options["method"] in ("pair", "simfit"):
        how = "each pair uses its own"
    elif result.options.get("scale_per_pair"):
        how = "scaled for each pair"
    else:
        return ""
    used = [pair.threshold_px for pair in result.pairs if pair.threshold_px]
    return f"; {how}" + (f", from {min(used):.3g} to {max(used):.3g} px" if used else "")
