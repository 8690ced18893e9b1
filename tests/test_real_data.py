"""Real scenes and other people's files. They are not part of the project, and only copies are opened."""

import json
import shutil

import numpy as np
import pycolmap
import pytest
from reconstructing import before_arranging, errors_deg
from support import SHARED, dump, needs_shared, query

from simfitpp_sfm import InputError, learn_threshold, verify_database, verify_matches
from simfitpp_sfm.disambiguation.disambiguate import disambiguate

pytestmark = needs_shared
LACKS = {"empty.db": "no images", "fisheye-no-keypoints.db": "no keypoints", "roma.db": "no raw matches"}


@pytest.mark.parametrize("path", sorted(SHARED.glob("wild/**/*.db")), ids=lambda path: path.name)
def test_wild_database_is_verified_or_explained(path, tmp_path):
    copy = shutil.copyfile(path, tmp_path / path.name)
    if path.name in LACKS:
        with pytest.raises(InputError, match=LACKS[path.name]):
            verify_database(copy)
        assert copy.read_bytes() == path.read_bytes()
        return

    def rest():
        return query(copy, "PRAGMA user_version"), [
            row for row in dump(copy) if 'INTO "two_view_geometries"' not in row
        ]

    learn_threshold(copy)
    assert copy.read_bytes() == path.read_bytes()
    before, facts = rest(), verify_database(copy).to_dict()
    assert rest() == before
    assert facts["num_verified"] + facts["num_kept"] > 0
    try:
        pycolmap.Database.open(str(shutil.copyfile(path, tmp_path / "original.db"))).close()
    except RuntimeError:
        return  # this pycolmap cannot open the file as it came either
    with pycolmap.Database.open(str(copy)) as database:
        assert database.num_inlier_matches() == facts["num_inliers"]


def test_wild_deep_image_matching_files(tmp_path):
    folder = SHARED / "wild" / "deep-image-matching-roma"
    result = verify_matches(
        folder / "features.h5", folder / "matches.h5", tmp_path / "d.db", pairs=folder / "pairs.txt"
    )
    assert result.to_dict()["num_verified"] == 11
    assert any("already verified" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    "scene", sorted(path.parent for path in SHARED.glob("scenes/*/pairs.txt")), ids=lambda s: s.name
)
def test_threshold_agrees_with_the_authors_code_on_overlapping_pairs(scene):
    baseline = json.loads((scene.parent / "baseline.json").read_text())[scene.name]["paper_code_threshold_px"]
    size = {"image_size": (3072, 2048)} if "lightglue" in scene.name else {}
    inputs = dict(features=scene / "features.h5", matches=scene / "matches.h5", pairs=scene / "pairs.txt", **size)
    low, high = (learn_threshold(**inputs, initial_threshold_px=guess).threshold_px for guess in (0.5, 4))
    assert low == pytest.approx(baseline["overlapping_pairs"], rel=0.2)
    assert low == pytest.approx(high, rel=0.05)


@pytest.mark.parametrize("name", ["repeats/books-sift", "repeats/street-sift", "captures/office-sift"])
def test_the_coarse_reconstruction_is_neither_folded_nor_adrift(name, tmp_path):
    folder, path = SHARED / name, tmp_path / "d.db"
    files = folder / "features.h5", folder / "matches.h5"
    result = verify_matches(*files, path, pairs=folder / "pairs.txt", camera_mode="single")
    assert (result.unfolding.doubtful_images, result.unfolding.moving) == ((), False)
    model = before_arranging(path, lambda state: disambiguate(state)["coarse"])
    images = pycolmap.Reconstruction(str(folder / "reference")).images.values()
    errors = errors_deg(model, {image.name: image.cam_from_world().matrix() for image in images})
    assert np.clip(1 - errors / 5, 0, 1).mean() > 0.8
