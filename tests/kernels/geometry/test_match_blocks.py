"""The matches of several pairs in one array, against the same done pair by pair."""

import numpy as np

from simfitpp_sfm.kernels.geometry import match_blocks
from simfitpp_sfm.scene import MatchBlock, sort_matches

SIZES, FLIPPED = (7, 0, 30, 12), np.array([False, True, True, False])


def shuffled_pairs():
    rng = np.random.default_rng(0)
    return [np.column_stack([rng.permutation(40)[:size] for _ in range(2)]).astype(np.uint32) for size in SIZES]


def as_lists(parts):
    return [each.tolist() for each in parts]


def test_pixels_come_from_each_pairs_own_images():
    pairs, offsets = shuffled_pairs(), np.array([[0, 40], [0, 80], [40, 80], [80, 0]])
    keypoints = np.random.default_rng(1).random((120, 2), np.float32)
    expected = np.vstack([keypoints[each + at].reshape(-1, 4) for each, at in zip(pairs, offsets, strict=True)])
    assert np.array_equal(match_blocks.gather_pixels(*MatchBlock.of(pairs), offsets, keypoints), expected)


def test_pairs_are_flipped_and_sorted():
    pairs, sound = shuffled_pairs(), np.empty(4, bool)
    match_blocks.put_in_order(*(block := MatchBlock.of(pairs)), FLIPPED, np.full((4, 2), 40), sound)
    expected = [sort_matches(each[:, ::-1] if flip else each) for each, flip in zip(pairs, FLIPPED, strict=True)]
    assert sound.all() and as_lists(block.parts()) == as_lists(expected)


def test_an_index_out_of_range_or_repeated_makes_a_pair_unsound():
    pairs = [[[3, 0], [1, 5]], [[3, 0], [1, 6]], [[4, 0], [1, 1]], [[1, 0], [1, 1]], [[2**32 - 1, 0]]]
    block, sound = MatchBlock.of(list(map(np.uint32, pairs))), np.empty(5, bool)
    match_blocks.put_in_order(*block, np.zeros(5, bool), np.tile((4, 6), (5, 1)), sound)
    assert sound.tolist() == [True, False, False, False, False]


def test_inliers_are_kept_and_quantised_residuals_counted():
    pairs, residuals = shuffled_pairs(), np.random.default_rng(2).integers(0, 3, 100).astype(np.uint8)
    places, counts = np.array([60, 0, 5, 40]), np.zeros(256, np.int64)
    own = [residuals[at : at + size] for at, size in zip(places, SIZES, strict=True)]
    match_blocks.keep_inliers(*(block := MatchBlock.of(pairs)), residuals, places, FLIPPED)
    expected = [each[mine == 0, :: -1 if flip else 1] for each, mine, flip in zip(pairs, own, FLIPPED, strict=True)]
    assert as_lists(block.parts()) == as_lists(expected)
    match_blocks.count_residuals(residuals, places, np.int32(SIZES), counts)
    assert np.array_equal(counts, np.bincount(np.concatenate(own), minlength=256))


def test_one_foreign_match_makes_a_subset_unsound():
    pairs, sound = list(map(sort_matches, shuffled_pairs())), np.array([False, True, True, True])
    subsets = [each[::2].copy() for each in pairs]
    subsets[2][3, 1] += 1
    match_blocks.contained(*MatchBlock.of(subsets), *MatchBlock.of(pairs), sound)
    assert sound.tolist() == [False, True, False, True]
