"""The sentences that judge a run: its outcome, its threshold, and whether one threshold fits the scene."""

from typing import NamedTuple

from ..errors import count
from ..results.derived import (
    lookalikes,
    share_with_scene_noise,
    threshold_uncertainty,
)
from ..results.findings import Findings, Mapped

MOST_PAIRS = 0.75
_UNFORESEEN = {
    "incremental": "The matches suffice for all images, but this mapper depends on the pair that it starts from. "
    "Try another --seed.",
    "global": "The matches suffice for all images. Try --mapper incremental.",
}


class Judgement(NamedTuple):
    tone: str  # "good", "fair" or "poor"
    text: str


def from_files(result: Findings) -> bool:
    """Whether the input was HDF5, and not a database."""
    return result.origin is None or "--features" in result.origin.input_flags


def has_global_mapper(result: Findings) -> bool:
    return not result.versions.get("pycolmap", "3").startswith("3")


def open_problems(result: Findings) -> tuple[str, ...]:
    """The forecast's doubts; or once a mapper has left images out, those that may explain it."""
    graph, mapped = result.view_graph, result.mapped
    if not graph or (mapped and not mapped.left_out):
        return ()
    if mapped and graph.unlikely_images == () and not graph.problems:
        other = " Or try --mapper global." if mapped.mapper == "incremental" and has_global_mapper(result) else ""
        return (_UNFORESEEN[mapped.mapper] + other,)
    if mapped and mapped.mapper == "global" and mapped.registered_images:
        return tuple(each for each in graph.problems if "incremental mapper" not in each)
    return graph.problems


def outcome(result: Findings) -> Judgement:
    graph, images = result.view_graph, len(result.images)
    if not graph:
        return Judgement(
            threshold_verdict(result).tone, f"Threshold {result.threshold_px:.3g} px; nothing was changed."
        )
    if mapped := result.mapped:
        if not mapped.registered_images:
            return Judgement("poor", f"The mapper built no 3D model: 0 of {count(images, 'image')} registered.")
        reached, text = mapped.registered_images, mapped.describe()
    elif not graph.can_map:
        return Judgement("poor", "These matches cannot be mapped.")
    elif graph.unlikely_images is None:
        reached = len(graph.components[0])
        text = f"{reached:,} of {count(images, 'image')} are connected"
    else:
        reached = images - len(graph.unlikely_images)
        some = f"all {images:,} images" if reached == images else f"about {reached:,} of {count(images, 'image')}"
        text = f"There are enough matches to register {some}" + " with the incremental mapper" * (reached < images)
    if rejected := len(lookalikes(result)):
        text += f"; {count(rejected, 'look-alike pair')} rejected"
    if doubtful := len(result.unfolding.doubtful_images if result.unfolding else ()):
        text += f"; {count(doubtful, 'image')} may lie in the wrong place"
    doubts = doubtful or (graph.problems and not mapped)
    return Judgement("poor" if reached < 0.8 * images else "fair" if doubts or reached < images else "good", text + ".")


def principal_point_advice(mapped: Mapped) -> list[str]:
    def shifts(outcome: str) -> str:
        found = [each.shift_px or 0 for each in mapped.principal_points if each.outcome == outcome]
        return f"{'up to ' * (len(found) > 1)}{max(found):.1f} px in {count(len(found), 'camera')}" if found else ""

    if not mapped.refine_principal_point:
        remedy = "--refine-principal-point would give better poses, but some renderers take it to be the centre"
        return [f"the principal point lies off the centre by {off}; {remedy}"] if (off := shifts("off_centre")) else []
    if not (moved := shifts("refined")):
        return ["the principal point stays as it was, since these views do not determine it"]
    held = sum(each.outcome == "undetermined" for each in mapped.principal_points)
    return [
        f"the principal point was moved by {moved}" + f"; the views do not determine it in {held} more" * bool(held)
    ]


def repeats(result: Findings) -> str | None:
    """A report of an earlier release may have look-alikes that unfolding did not reject."""
    if not result.unfolding:
        return None
    single = len(lookalikes(result)) - result.unfolding.rejected_pairs
    found = result.unfolding.describe()
    if single <= 0:
        return found
    found = "nothing repeats on a large scale" if result.unfolding.outcome == "no_sign" else found
    return f"{found}; {count(single, 'single look-alike')} rejected for disagreeing with the pairs around"


def threshold_verdict(result: Findings) -> Judgement:
    """Where it is poor, a warning has the cause and the remedy."""
    if result.source == "fixed":
        return Judgement("fair", "This threshold was given, not learned.")
    if not result.learned:
        return Judgement("poor", "Nothing could be learned from this scene; the warning above says why.")
    spread = threshold_uncertainty(result)
    if spread > 0.2:
        return Judgement("poor", "This threshold is a rough figure; the warning above says why.")
    fixed = f"{count(len(result.taught_px), 'pair')} determine it to about {spread:.0%}"
    if spread > 0.1:
        return Judgement("fair", f"This threshold is usable but loose: {fixed}.")
    return Judgement("good", f"You can rely on this threshold: {fixed}.")


def fit_verdict(result: Findings) -> Judgement:
    own = result.taught_px
    if len(own) < 5:
        return Judgement("fair", f"That cannot be told from {count(len(own), 'pair')} whose noise could be measured.")
    share = share_with_scene_noise(result)
    fact = f"{share:.0%} of the pairs measured have their own threshold within a factor of two of the scene's"
    if share >= MOST_PAIRS:
        return Judgement("good", f"Yes: {fact}.")
    return Judgement(
        "fair",
        f"Only roughly: {fact}. Wide baselines are usually noisier, which needs no action; if the images differ in "
        "size, try --scale-per-pair.",
    )
