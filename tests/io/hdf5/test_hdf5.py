"""The layouts that we read, and every way in which the files can be wrong."""

import errno
import subprocess
import sys
from dataclasses import replace

import h5py
import numpy as np
import pytest
from support import dump, geometries, query, renamed, run_cli

from simfitpp_sfm import InputError, learn_threshold, verify_matches
from simfitpp_sfm.io.hdf5.causes import why_not
from simfitpp_sfm.io.hdf5.file_scene import FileScene
from simfitpp_sfm.io.hdf5.inputs import FileOptions, open_files
from simfitpp_sfm.synthetic import CAMERA, make_scene

A, B = "00000.jpg", "00001.jpg"
PAIR = f"{A}/{B}"


def put(path, key, value=None, **dataset):
    with h5py.File(path, "r+") as file:
        file.pop(key, None)
        if dataset:
            file.create_dataset(key, **dataset)
        elif value is not None:
            file[key] = value


def get(path, key):
    with h5py.File(path) as file:
        return file[key][()]


def read_all(features, matches, pairs=None, **options):
    with open_files(features, matches, pairs, FileOptions(**options)) as files:
        scene = FileScene(files, dict.fromkeys(files.entries, (0, CAMERA)))
        found = {pair: scene.matches(pair).tolist() for pair in scene.pairs}
        return {name: scene.keypoints(name) for name in scene.images}, found


@pytest.mark.parametrize("seed", range(25))
def test_any_layout_reads_back_what_was_written(tmp_path, seed):
    rng = np.random.default_rng(seed)
    layout = ["hloc", "legacy", "dense", "imc", "dim"][seed % 5]
    hloc = layout not in ("imc", "dim")
    names = sorted(f"{rng.choice(['', 'db/', 'a/b c/']) if hloc else ''}é_{index}.jpg" for index in range(4))
    dtype = rng.choice(["<f2", "<f4", ">f8"])
    keypoints = {name: rng.uniform(0, 1200, (rng.integers(1, 40), 2)).astype(dtype) for name in names}
    expected, parts = {}, [tmp_path / "f0.h5", tmp_path / "f1.h5"]
    for index, (name, points) in enumerate(keypoints.items()):
        with h5py.File(parts[index % 2], "a") as file:
            padded = np.hstack([points] * rng.integers(1, 4))
            file.create_dataset(
                name if layout == "imc" else f"{name}/keypoints", data=padded, compression=rng.choice([None, "gzip"])
            )
    with h5py.File(tmp_path / "m.h5", "w") as file:
        for a, b in [(a, b) for a in names for b in names if a < b]:
            number = rng.integers(min(len(keypoints[a]), len(keypoints[b])) + 1)
            matches = np.column_stack([rng.permutation(len(keypoints[name]))[:number] for name in (a, b)])
            expected[a, b] = sorted(matches.tolist())
            first, second, matches = (b, a, matches[:, ::-1]) if rng.random() < 0.5 else (a, b, matches)
            key = ("_" if layout == "legacy" else "/").join(name.replace("/", "-") for name in (first, second))
            length = matches[:, 0].max(initial=-1) + 1 if layout == "dense" else len(keypoints[first])
            partners = np.full(length, -1, np.int32 if layout == "dense" else np.int16)
            partners[matches[:, 0]] = matches[:, 1]
            file[f"{key}/matches0" if hloc else key] = partners if hloc else matches
    points, found = read_all(parts, tmp_path / "m.h5")
    assert found == expected
    for name in names:  # float16 is widened before the half pixel, which only hloc's origin needs
        np.testing.assert_array_equal(points[name], keypoints[name].astype(np.float32) + np.float32(0.5 * hloc))


def test_dense_output_without_sizes_and_with_an_unmatched_image(scene, files, tmp_path):
    with h5py.File(files[0], "r+") as features:
        for image in features.values():
            del image["image_size"]
        features["lonely.jpg/keypoints"] = np.zeros(0, np.float32)
    put(files[1], f"{A}/lonely.jpg/matches0", np.zeros(0, np.int32))
    with pytest.raises(InputError, match="no image_size for 7 images.*--image-size"):
        verify_matches(*files[:2], tmp_path / "d.db")
    result = verify_matches(*files[:2], tmp_path / "d.db", image_size=(1600, 1200))
    assert result.to_dict()["num_verified"] == 15
    assert result.view_graph.weak_images == (6,)


@pytest.mark.parametrize("size", [np.float16([1200, 1600]), np.int32([1600, 1200]), np.int32([1200, 1600])])
def test_deep_image_matching_sizes_and_its_verified_file(scene, tmp_path, size):
    with h5py.File(tmp_path / "features.h5", "w") as features, h5py.File(tmp_path / "matches.h5", "w") as matches:
        for name, points in scene.keypoints.items():
            features[f"{name}/keypoints"] = points.astype(np.float16)
            features[f"{name}/image_size"] = size
        for (a, b), rows in scene.matches.items():
            matches[f"{a}/{b}"] = rows
    (tmp_path / "raw_matches.h5").touch()
    result = verify_matches(tmp_path / "features.h5", tmp_path / "matches.h5", tmp_path / "d.db")
    assert set(query(tmp_path / "d.db", "SELECT width, height FROM cameras")) == {(1600, 1200)}
    assert "raw_matches.h5" in result.warnings[0]


def test_keypoints_private_to_each_pair_warn(scene, tmp_path):
    keypoints, matches = {name: np.zeros((0, 2)) for name in scene.keypoints}, {}
    for (a, b), rows in scene.matches.items():
        matches[a, b] = np.arange(len(rows))[:, None] + (len(keypoints[a]), len(keypoints[b]))
        keypoints |= {n: np.vstack([keypoints[n], scene.keypoints[n][rows[:, side]]]) for side, n in enumerate((a, b))}
    paths = replace(scene, keypoints=keypoints, matches=matches).write_hloc(tmp_path)
    assert "no track exceeds two views" in verify_matches(*paths[:2], tmp_path / "d.db").warnings[0]


def test_keypoints_of_resized_images_warn(scene, tmp_path):
    paths = replace(scene, keypoints={name: p / 2 for name, p in scene.keypoints.items()}).write_hloc(tmp_path)
    assert "top-left quarter" in learn_threshold(features=paths[0], matches=paths[1]).warnings[0]


def test_scores_are_optional_until_they_are_asked_for(files):
    scores = np.arange(len(get(files[1], f"{PAIR}/matches0"))) % 2
    put(files[1], f"{PAIR}/matching_scores0", scores.astype(np.float16))
    everything = read_all(*files)[1][A, B]
    assert read_all(*files, min_match_score=0.5)[1][A, B] == [match for match in everything if match[0] % 2]
    put(files[1], f"{PAIR}/matching_scores0")
    assert read_all(*files)[1][A, B] == everything
    with pytest.raises(InputError, match="no matching_scores0"):
        read_all(*files, min_match_score=0.5)


@pytest.mark.parametrize("keypoints", [40_000, 70_000])
def test_int16_wrap_around_is_undone_where_it_is_unambiguous(tmp_path, keypoints):
    scene = make_scene(images=2, matches=100)
    padding = np.zeros((keypoints - len(scene.keypoints[B]), 2))
    matches = scene.matches[A, B] + (0, len(padding))
    scene = replace(
        scene, keypoints=scene.keypoints | {B: np.vstack([padding, scene.keypoints[B]])}, matches={(A, B): matches}
    )
    files = scene.write_hloc(tmp_path)
    put(files[1], f"{PAIR}/matches0", get(files[1], f"{PAIR}/matches0").astype(np.int16))
    if keypoints > 65_536:
        with pytest.raises(InputError, match="int16"):
            read_all(*files)
    else:
        assert read_all(*files)[1][A, B] == sorted(matches.tolist())


def changed(path, key, change):
    put(path, key, change(get(path, key)))


def truncate(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


def swap(first, second):
    first.rename(first.with_name("spare")), second.rename(first), first.with_name("spare").rename(second)


def virtual(features):
    with h5py.File(features, "r+") as file:
        layout = h5py.VirtualLayout(shape := file.pop(KEYPOINTS).shape, "f4")
        layout[:] = h5py.VirtualSource(features.with_name("other.h5"), "x", shape)
        file.create_virtual_dataset(KEYPOINTS, layout)


KEYPOINTS, MATCHES = f"{B}/keypoints", f"{PAIR}/matches0"
FAULTS = {
    "index too high": (
        lambda f, m: changed(m, MATCHES, lambda v: np.r_[len(get(f, KEYPOINTS)), v[1:]]),
        [A, B, "index"],
    ),
    "negative index": (lambda f, m: changed(m, MATCHES, lambda v: np.r_[-7, v[1:]]), [B, "index -7"]),
    "fractional index": (lambda f, m: changed(m, MATCHES, lambda v: v + 0.5), [A, "whole numbers"]),
    "matches0 too long": (lambda f, m: changed(m, MATCHES, lambda v: np.r_[v, v]), [A, "other features"]),
    "matches0 too short": (lambda f, m: changed(m, MATCHES, lambda v: v[:9].astype("i2")), [A, "other features"]),
    "matches0 in two columns": (lambda f, m: put(m, MATCHES, np.zeros((5, 2), int)), [A, "shape"]),
    "matches0 as text": (lambda f, m: put(m, MATCHES, np.array([b"1"])), [A, "numbers"]),
    "other dataset name": (lambda f, m: (put(m, MATCHES), put(m, f"{PAIR}/matches", [1])), ["'matches'", "matches0"]),
    "coordinates": (lambda f, m: put(m, PAIR, np.zeros((5, 4))), [PAIR, "coordinates"]),
    "missing pairs": (lambda f, m: put(m, "00003.jpg"), ["2 pair", "00004.jpg", "00005.jpg", "--skip-missing"]),
    "missing image": (lambda f, m: put(f, B), [B, "features.h5 lacks"]),
    "nan keypoints": (lambda f, m: changed(f, KEYPOINTS, lambda v: v * np.nan), [B, "not finite"]),
    "huge keypoints": (lambda f, m: changed(f, KEYPOINTS, lambda v: v.astype(float) * 1e300), [B, "not finite"]),
    "three columns": (lambda f, m: changed(f, KEYPOINTS, lambda v: v[:, [0, 1, 1]]), [B, "shape"]),
    "transposed": (lambda f, m: changed(f, KEYPOINTS, np.transpose), [B, "transpose"]),
    "outside the camera": (lambda f, m: changed(f, KEYPOINTS, lambda v: v * 2), [B, "do not fit"]),
    "swapped size": (lambda f, m: put(f, f"{B}/image_size", [1200, 1600]), [B, "look swapped"]),
    "zero size": (lambda f, m: put(f, f"{B}/image_size", [0, 0]), [B, "image_size"]),
    "too many keypoints": (lambda f, m: put(f, KEYPOINTS, shape=(10**11, 2), dtype="f4", chunks=True), [B, "limit"]),
    "too many matches": (lambda f, m: put(m, MATCHES, shape=(10**11,), dtype="i4", chunks=True), [A, "limit"]),
    "swapped files": (swap, ["swapped"]),
    "features twice": (lambda f, m: m.write_bytes(f.read_bytes()), ["matches.h5", "swapped"]),
    "truncated": (lambda f, m: truncate(m), ["matches.h5", "truncated"]),
    "not hdf5": (lambda f, m: f.write_text("a b\n" * 500), ["features.h5", "not an HDF5"]),
    "absent": (lambda f, m: f.unlink(), ["features.h5", "does not exist"]),
    "empty": (lambda f, m: h5py.File(m, "w").close(), ["matches.h5", "no matches"]),
    "global descriptors": (
        lambda f, m: (h5py.File(f, "w").close(), put(f, f"{A}/global_descriptor", [1.0])),
        ["global_descriptor"],
    ),
    "external link": (lambda f, m: put(m, PAIR, h5py.ExternalLink("other.h5", "x")), ["--follow-links"]),
    "external storage": (
        lambda f, m: put(f, KEYPOINTS, shape=(5, 2), dtype="f4", external=[("raw", 0, 40)]),
        ["--follow-links"],
    ),
    "virtual dataset": (lambda f, m: virtual(f), ["--follow-links"]),
    "circle of links": (lambda f, m: put(f, B, h5py.SoftLink(B)), [B, "circle"]),
    "dangling link": (lambda f, m: put(f, B, h5py.SoftLink("/nowhere")), [B, "features.h5", "/nowhere"]),
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("existing", [False, True], ids=["new", "existing"])
def test_faults_end_in_one_paragraph_and_write_nothing(files, database, tmp_path, capsys, fault, existing):
    damage, words = FAULTS[fault]
    if existing and fault in ("external storage", "nan keypoints", "huge keypoints", "outside the camera"):
        words = [B]  # the database's own keypoints may be found to differ first
    if existing and fault in ("swapped size", "zero size"):
        words = None  # the database has the cameras, so the sizes are not used
    damage(*files[:2])
    target, before = database if existing else tmp_path / "new.db", (dump(database), sorted(tmp_path.iterdir()))
    arguments = (
        "--features",
        files[0],
        "--matches",
        files[1],
        "--pairs",
        files[2],
        "--database",
        target,
        "--no-progress",
    )
    status, out, err = run_cli(capsys, "verify", *arguments)
    if words is None:
        assert status == 0
        return
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert all(word in err for word in words), err
    assert (dump(database), sorted(tmp_path.iterdir())) == before


@pytest.mark.parametrize("seed", range(10))
def test_random_damage_is_read_or_refused(files, seed):
    rng = np.random.default_rng(seed)
    data = np.frombuffer(files[seed % 2].read_bytes(), np.uint8).copy()
    start = rng.integers(100, len(data) - 3000)
    data[start : start + 3000] = 0
    files[seed % 2].write_bytes(data.tobytes())
    try:
        assert len(read_all(*files)[1]) == 15
    except InputError as error:
        assert files[seed % 2].name in str(error)


def test_missing_pairs_and_images_can_be_skipped(files, tmp_path):
    put(files[1], PAIR), put(files[0], "00005.jpg")
    for pairs in (files[2], None):
        result = verify_matches(*files[:2], tmp_path / "d.db", pairs=pairs, skip_missing=True)
        assert len(geometries(tmp_path / "d.db")) == len(result.pairs) == 9
        assert "Skipped" in result.warnings[0]


@pytest.mark.parametrize("with_list", [True, False])
def test_colliding_keys_are_refused(tmp_path, with_list):
    scene = renamed(make_scene(images=3, matches=50), ["z.jpg", "a/b.jpg", "a-b.jpg"])
    files = replace(scene, matches=dict([next(iter(scene.matches.items()))])).write_hloc(tmp_path)
    files[2].write_text("z.jpg a/b.jpg\nz.jpg a-b.jpg\n")
    with pytest.raises(InputError, match="'z.jpg/a-b.jpg'.*stands for both"):
        read_all(*files[: 2 + with_list])


def test_feature_files_that_disagree_are_refused(files, tmp_path):
    (tmp_path / "second.h5").write_bytes(files[0].read_bytes())
    assert len(read_all([files[0], tmp_path / "second.h5"], files[1])[0]) == 6
    changed(tmp_path / "second.h5", KEYPOINTS, lambda points: points + 1)
    with pytest.raises(InputError, match=f"{B}.*different keypoints"):
        read_all([files[0], tmp_path / "second.h5"], files[1])


def test_links_to_other_files_are_followed_on_request(files):
    expected, other = read_all(*files)[1], files[1].with_name("other.h5")
    other.write_bytes(files[1].read_bytes())
    put(files[1], "hidden/link", h5py.ExternalLink(str(other), PAIR))
    put(files[1], PAIR, h5py.SoftLink("/hidden/link"))
    with pytest.raises(InputError, match="--follow-links"):
        read_all(*files)
    assert read_all(*files, follow_links=True)[1] == expected


def test_a_live_writer_is_told_from_missing_lock_support(files):
    script = "import h5py, sys; file = h5py.File(sys.argv[1], 'r+'); print(flush=True); sys.stdin.read()"
    with subprocess.Popen(
        [sys.executable, "-c", script, files[1]], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as writer:
        writer.stdout.readline()
        with pytest.raises(InputError, match="matches.h5.*locked by a program"):
            read_all(*files)
        assert len(read_all(*files, file_locking=False)[1]) == 15
    assert "--no-file-locking" in why_not(OSError(errno.ENOLCK, "unable to lock file"))
