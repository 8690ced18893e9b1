import signal

import pytest
from support import write_database

from simfitpp_sfm.synthetic import make_scene

signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell starts background jobs with Ctrl-C ignored


@pytest.fixture(scope="session")
def scene():
    """Six images that all overlap: 15 pairs of 300 matches, with 0.6 px of noise."""
    return make_scene(images=6, matches=300, seed=1)


@pytest.fixture
def files(scene, tmp_path):
    """features.h5, matches.h5 and pairs.txt."""
    return scene.write_hloc(tmp_path / "input")


@pytest.fixture
def database(scene, tmp_path):
    """With raw matches and known intrinsics, not yet verified."""
    return write_database(tmp_path / "raw.db", scene)
