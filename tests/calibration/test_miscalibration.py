"""Trusted focal lengths that the matches contradict."""

import pytest
from support import SIGMAS, write_database

from simfitpp_sfm import verify_database
from simfitpp_sfm.synthetic import CAMERA


@pytest.mark.parametrize("factor", [0.5, 1.8])
@pytest.mark.parametrize("wrong", [["00002.jpg"], None], ids=["one image", "all images"])
def test_wrong_focal_length_falls_back_to_f_and_loses_nothing(scene, database, tmp_path, factor, wrong):
    bad = CAMERA._replace(params=(1400 * factor, 1400 * factor, 800, 600))
    wrong = wrong or list(scene.keypoints)
    result = verify_database(write_database(tmp_path / "d.db", scene, lambda name: bad if name in wrong else CAMERA))
    assert result.threshold_px == pytest.approx(SIGMAS * 0.6, rel=0.08)
    assert "EXIF" in result.warnings[0]
    for pair, reference in zip(result.pairs, verify_database(database).pairs, strict=True):
        assert pair.inliers > 0.96 * reference.inliers
        assert pair.config == ("uncalibrated" if {pair.image1, pair.image2} & set(wrong) else "calibrated")
