import pytest
from support import write_photographs


@pytest.fixture
def inputs(scene, files, tmp_path):
    """image_dir, pairs, features, matches: hloc's order."""
    return write_photographs(tmp_path / "images", scene.keypoints), files[2], files[0], files[1]
