"""One sentence for a pair, which says what was done with it and why."""

from ..results.findings import Findings, PairResult
from ..results.scene_view import PairDrawing

# For any pair, by its reason or else its status. The page fills in the numbers.
SENTENCES = {
    "verified": "Verified: {inliers} of its {matches} matches fit one geometry.",
    "kept": "Left as it was in the database, with {inliers} inliers.",
    "unverified": "Not verified in this run.",
    "few_matches": "Rejected: {matches} matches are too few to verify.",
    "few_inliers": "Rejected: too few of its {matches} matches fit one geometry.",
    "chance": "Rejected: no more of its {matches} matches fit one geometry than would by chance.",
    "lookalike": "Rejected: its matches put the two images where the rest of the scene does not have them.",
    "collinear": "Rejected: its inliers lie on one line, which fixes no geometry.",
    "watermark": "Rejected: its inliers stay at the same place in both images, as a watermark does.",
    "no_focal_length": "Rejected: one of its cameras is a fisheye whose focal length is unknown.",
    "user": "Rejected, because you listed it in --reject-pairs.",
}


def sentence(result: Findings, pair: PairResult, drawing: PairDrawing) -> str:
    """For a pair that is drawn, with what the coarse reconstruction says about its matches."""
    confirmed, contradicted = drawing["confirmed"], drawing["contradicted"]
    verdicts = f"the coarse reconstruction confirms {confirmed:,} of its {pair.matches:,} matches"
    verdicts += f" and contradicts {contradicted:,}"
    if pair.reason == "lookalike" and confirmed + contradicted:
        turned = f", and its pose is {pair.loop_error_deg:.0f}° off" if (pair.loop_error_deg or 0) >= 2 else ""
        overlap = "; the images may well overlap, but the wrong matches would mislead the mapper" * (confirmed > 5)
        return f"Rejected: {verdicts}{turned}{overlap}."
    if pair.reason == "lookalike" and result.positions and result.positions.rejected_pairs:
        return "Rejected: the position priors put the two images far apart."
    text = SENTENCES[pair.reason or pair.status].format(inliers=f"{pair.inliers or 0:,}", matches=f"{pair.matches:,}")
    if result.unfolding and (pair.image1, pair.image2) in result.unfolding.deciding_pairs:
        return f"{text[:-1]}, and the place of the images in doubt depends on it."
    return f"{text[:-1]}; {verdicts}." if confirmed + contradicted else text
