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
    "lookalike": "Rejected as a look-alike: its matches put the two images where the other pairs do not.",
    "collinear": "Rejected: its inliers lie on one line, which fixes no geometry.",
    "watermark": "Rejected: its inliers stay at the same place in both images, as a watermark does.",
    "no_focal_length": "Rejected: one of its cameras is a fisheye whose focal length is unknown.",
    "user": "Rejected, because you listed it in --reject-pairs.",
}


def sentence(result: Findings, pair: PairResult, drawing: PairDrawing) -> str:
    """For a pair that is drawn, with what the coarse reconstruction says about its matches."""
    confirmed, contradicted = drawing["confirmed"], drawing["contradicted"]
    unjudged = (pair.matches or 0) - confirmed - contradicted
    verdicts = f"the coarse reconstruction contradicts {contradicted:,} of its {pair.matches:,} matches"
    verdicts += (
        f", confirms {confirmed:,} and cannot judge {unjudged:,}" if unjudged else f" and confirms {confirmed:,}"
    )
    if pair.reason == "lookalike" and confirmed + contradicted:
        overlap = " (the images may well overlap too)" * (confirmed > 5)
        return f"Rejected as a look-alike, which matches one thing to another like it{overlap}: {verdicts}."
    if pair.reason == "lookalike" and result.positions and result.positions.rejected_pairs:
        return "Rejected: the position priors put the two images far apart."
    text = SENTENCES[pair.reason or pair.status].format(inliers=f"{pair.inliers or 0:,}", matches=f"{pair.matches:,}")
    if result.unfolding and (pair.image1, pair.image2) in result.unfolding.deciding_pairs:
        return f"{text[:-1]}, and the place of the images in doubt depends on it."
    if pair.status == "verified" and contradicted > (pair.inliers or 0):
        return f"Verified with {pair.inliers:,} inliers, and the false matches were removed: {verdicts}."
    return f"{text[:-1]}; {verdicts}." if confirmed + contradicted else text
