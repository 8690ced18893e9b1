"""The few lines that a terminal gets."""

from ..errors import count
from ..findings import Findings
from ..lens_result import describe_lenses


def summary(result: Findings) -> str:
    facts = result.to_dict()
    origin = _origin(result, facts["num_taught"], facts["num_drawn"])
    lines = [f"Threshold  {result.threshold_px:.3g} px, {origin}{_spread(result)}"]
    lines += [f"Lens       {line}" for line in describe_lenses(result.lenses)]
    if result.view_graph:
        reasons = ", ".join(f"{number:,} {name.replace('_', ' ')}" for name, number in facts["rejections"].items())
        lines.append(
            f"Pairs      {facts['num_verified']:,} verified, {facts['num_rejected']:,} rejected"
            + (f" ({reasons})" if reasons else "")
            + f"; {facts['num_inliers']:,} inliers"
            + (f", out to {bound:.3g} px" if (bound := result.inlier_bound_px or 0) > result.threshold_px else "")
        )
        lines += [f"Repeats    {result.unfolding.describe()}"] if result.unfolding else []
        sizes = facts["view_graph"]["components"]
        lines.append(f"View graph {sizes[0]:,} of {count(len(result.images), 'image')} in the largest component")
        lines += [f"Mapping    {problem}" for problem in result.view_graph.problems]
    if result.repeated_pairs or result.self_pairs:
        lines.append(f"Left out   {result.repeated_pairs:,} repeated pairs, {result.self_pairs:,} self pairs")
    if result.database:
        resumed = f", {result.resumed:,} resumed from a checkpoint" if result.resumed else ""
        changes = f"{result.replaced:,} geometries replaced, {facts['num_kept']:,} kept{resumed}"
        lines.append(f"Database   {result.database}: {changes}")
    if model := facts["model"]:
        lines.append(f"Model      {model['registered_images']:,} images registered, {model['points']:,} points")
    return "\n".join(lines)


def _origin(result: Findings, taught: int, drawn: int) -> str:
    if not result.learned:
        return {"fixed": "fixed as given", "bound": "held at a bound, not learned"}.get(
            result.source, "a fallback, not learned"
        )
    interval = "95% interval {:.3g} to {:.3g}, ".format(*result.interval_px) if result.interval_px else ""
    return f"learned from {taught:,} of {drawn:,} pairs drawn ({interval}sigma {result.sigma_px:.3g} px)"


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
