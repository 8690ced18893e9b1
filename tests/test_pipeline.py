"""What holds for every step of the pipeline."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace

import numpy as np
import pytest
from filming import film_heavy_tailed
from support import GUESS, with_lookalike, write_database

from simfitpp_sfm import build, verify_database
from simfitpp_sfm.calibration.calibrated_scene import CalibratedScene
from simfitpp_sfm.pipeline import VERIFICATION_STEPS
from simfitpp_sfm.step import Changes
from simfitpp_sfm.synthetic import CAMERA, make_scene
from simfitpp_sfm.two_view.table import GeometryTable

WRONG_FOCAL = CAMERA._replace(params=(700, 700, 800, 600))


def snapshot(value):
    """A deep copy as plain values that can be compared, also where they hold NaN."""
    if isinstance(value, GeometryTable):
        block = value.block(value.pairs)
        columns = [block.records.array[name] for name in block.records.DTYPE.names]
        return snapshot([value.pairs, columns, block.residuals])
    if isinstance(value, CalibratedScene):
        keypoints = [value.keypoints(name) for name in value.images]
        matches = [value.matches(pair) for pair in value.num_matches]
        return snapshot([value.groups, value.images, value.given.images, value.num_matches, keypoints, matches])
    if isinstance(value, np.ndarray):
        return value.shape, value.tobytes()
    if is_dataclass(value):
        return {field.name: snapshot(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, Mapping):
        return snapshot(list(value.items()))
    if isinstance(value, list | tuple):
        return [snapshot(each) for each in value]
    return repr(value)


def changed_in_place(steps, database, monkeypatch):
    """Run the steps, and return for each the fields of its state that it changed."""
    changed = {}

    def watched(step):
        def run(state):
            before = snapshot(replace(state, workers=None))
            changes = step(state)
            after = snapshot(replace(state, workers=None))
            changed[step.__name__] = [name for name in before if before[name] != after[name]]
            return changes

        return run

    monkeypatch.setattr(build, "VERIFICATION_STEPS", list(map(watched, steps)))
    verify_database(database, update_cameras=True, progress=False)
    return changed


@pytest.mark.parametrize(
    "camera",
    [CAMERA, GUESS, lambda name: WRONG_FOCAL if name.endswith("2.jpg") else CAMERA],
    ids=["known", "guessed", "one wrong"],
)
@pytest.mark.parametrize("kind", ["look-alike", "weak pair"])
def test_no_step_changes_the_state_that_it_is_given(tmp_path, monkeypatch, camera, kind):
    if kind == "look-alike":
        scene = with_lookalike(make_scene(images=6), "00000.jpg", "00005.jpg")
    else:
        scene = film_heavy_tailed(300)
        scene.matches["000.jpg", "005.jpg"] = scene.matches["000.jpg", "005.jpg"][:16]
    changed = changed_in_place(VERIFICATION_STEPS, write_database(tmp_path / "d.db", scene, camera), monkeypatch)
    assert changed == {step.__name__: [] for step in VERIFICATION_STEPS}


def test_a_step_that_does_change_its_state_is_noticed(database, monkeypatch):
    def careless(state):
        state.geometries.residuals[0] ^= 1
        return Changes()

    assert changed_in_place([*VERIFICATION_STEPS, careless], database, monkeypatch)["careless"] == ["geometries"]
