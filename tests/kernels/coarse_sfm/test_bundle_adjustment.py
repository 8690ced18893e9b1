"""The kernels of the coarse reconstruction, against numerical derivatives and dense linear algebra."""

import itertools

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.spatial.transform import Rotation

from simfitpp_sfm.coarse_sfm.coarse_reconstruction import CoarseReconstruction
from simfitpp_sfm.geometry.poses import angle_between, unit
from simfitpp_sfm.kernels.coarse_sfm import judging, reprojection, schur_complement, views
from simfitpp_sfm.kernels.coarse_sfm.levenberg_marquardt import adjust
from simfitpp_sfm.kernels.coarse_sfm.track_points import add_matches
from simfitpp_sfm.scene import MatchBlock

IMAGES, POINTS = 4, 40
RNG = np.random.default_rng(0)
ROTATIONS = Rotation.from_rotvec(RNG.normal(0, 0.1, (IMAGES, 3))).as_matrix()
CENTRES, POSITIONS = RNG.normal(0, 1, (IMAGES, 3)), RNG.normal((0, 0, 6), 1, (POINTS, 3))


def true_model(focal_scale=1.0):
    """Keypoint k of each image shows point k, by a camera whose focal length must be multiplied by `focal_scale`."""
    local = np.einsum("iab,ipb->ipa", ROTATIONS, POSITIONS - CENTRES[:, None])
    rays = unit(local / (1, 1, focal_scale)).reshape(-1, 3).astype(np.float32)
    posed = np.column_stack([ROTATIONS.reshape(-1, 9), CENTRES, np.tile((1.0, 0, 1), (IMAGES, 1))])
    intrinsics, offsets = np.array([[0, 0, 0.5, 0.3, IMAGES]]), np.arange(IMAGES + 1) * POINTS
    no_tracks = np.empty((0, 3), np.int32), np.empty((0, 4)), np.empty(0, np.int32)
    return CoarseReconstruction(views.Arrays(posed, intrinsics, offsets, rays, np.zeros(len(rays), "f4"), *no_tracks))


def matches(first, second):
    return np.arange(POINTS)[:, None] + POINTS * np.array([first, second])


def test_an_observation_is_linearised_as_by_differences():
    ray, noise = tuple(unit(ROTATIONS[0] @ (POSITIONS[0] - CENTRES[0]) + 1e-4)), 1e3  # so wide that no weight changes

    def terms_at(change):
        rotation, widening = Rotation.from_rotvec(change[:3]).as_matrix() @ ROTATIONS[0], np.exp(-change[6])
        view = tuple(map(tuple, rotation)), tuple(CENTRES[0]), widening, change[7], widening, 1.0
        terms = np.empty((2, reprojection.TERMS))
        reprojection.linearise(view, ray, tuple(POSITIONS[0] + change[3:6]), noise, terms, 0)
        return terms * noise

    expected = approx_fprime(np.zeros(8), lambda change: terms_at(change)[:, reprojection.RESIDUAL], 1e-7)
    assert terms_at(np.zeros(8))[:, :8] == pytest.approx(expected, abs=2e-4)


@pytest.mark.parametrize("groups", [[-1, -1, -1], [3, 3, 3], [3, 4, 4]], ids=["fixed", "shared", "two lenses"])
def test_a_step_solves_the_normal_equations(groups):
    rng, unknowns = np.random.default_rng(1), max(3, max(groups) + 1)
    images, terms = np.tile([0, -1, 2, 1], POINTS), rng.normal(size=(8 * POINTS, reprojection.TERMS))
    jacobian = np.zeros((len(terms), 6 * unknowns + 3 * POINTS))
    for at, (image, own) in enumerate(zip(images.repeat(2), terms, strict=True)):
        jacobian[at, 6 * unknowns + 3 * (at // 8) :][:3] = own[3:6]
        if image >= 0:
            jacobian[at, 6 * image :][:6] = *own[:3], *-own[3:6]
        if image >= 0 and groups[image] >= 0:
            jacobian[at, 6 * groups[image] :][:2] = own[6:8]
    priors = np.stack([np.full((unknowns, 6), 2.0), rng.normal(size=(unknowns, 6))])
    precision, pull = (np.append(each, np.zeros(3 * POINTS)) for each in priors)
    expected = np.linalg.solve(jacobian.T @ jacobian + np.diag(precision), pull - jacobian.T @ terms[:, 8])
    pattern = schur_complement.pattern_of(np.arange(POINTS + 1) * 4, images, np.array(groups))
    found = schur_complement.solve(pattern, terms, priors, 0.0, 100)
    assert found.ravel() == pytest.approx(expected[: 6 * unknowns], abs=5e-3)


def test_adjusting_finds_the_poses_and_the_focal_length():
    model = true_model(focal_scale=1.03)
    model.centres[:] += np.random.default_rng(2).normal(0, 0.01, (IMAGES, 3))
    with model.tracks() as arrays:
        for pair in itertools.combinations(range(IMAGES), 2):
            add_matches(arrays, matches(*pair))
        assert adjust(arrays, np.arange(IMAGES), 0, 0) > 0.1
        assert adjust(arrays, np.arange(IMAGES), 20, 100) < 1e-3
    assert model.focal_scales == pytest.approx(1.03, abs=2e-3)
    assert angle_between(model.rotations @ model.rotations[0].T, ROTATIONS @ ROTATIONS[0].T).max() < 1e-3


def test_tracks_merge_but_take_no_match_that_misses_their_point():
    model = true_model()
    with model.tracks() as arrays:
        for each in (matches(0, 1), matches(2, 3), matches(1, 2)[:20], matches(1, 2)[20:-1] + (0, 1)):
            add_matches(arrays, each)
        points = arrays.nodes[:, views.POINT].reshape(IMAGES, POINTS)
    assert (points[:, :20] == points[0, :20]).all() and len(np.unique(points)) == 20 + 2 * 20
    depths = np.abs(model.arrays.depths.reshape(IMAGES, POINTS)) * model.ranges[:, None]
    assert depths == pytest.approx(np.linalg.norm(POSITIONS - CENTRES[:, None], axis=2), rel=1e-3)


def test_a_match_on_its_epipolar_line_is_refuted_only_by_a_point():
    model = true_model()
    copies = CENTRES[0] + 0.5 * (POSITIONS - CENTRES[0])  # on the first image's rays
    model.arrays.rays[3 * POINTS :] = unit((copies - CENTRES[3]) @ ROTATIONS[3].T)
    with model.tracks() as arrays:
        add_matches(arrays, matches(0, 1)[:20])
    block = MatchBlock.of([np.uint32(matches(0, 0))] * 2)
    true, false = model.judge(block, np.array([[0, 2], [0, 3]])).reshape(2, -1).tolist()
    assert true == [judging.CONFIRMED] * 20 + [judging.UNJUDGED] * 20
    assert false == [judging.REFUTED] * 20 + [judging.UNJUDGED] * 20
