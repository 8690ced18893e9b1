import random
import unicodedata
from types import SimpleNamespace

import pytest

from simfitpp_sfm import InputError
from simfitpp_sfm.io.notes import InputNotes
from simfitpp_sfm.io.pairs import read_pairs

NAMES = ["db/a 1.jpg", "db/café.jpg", "c.jpg", "#4.jpg"]
CLEAN = "db/a 1.jpg db/café.jpg\nc.jpg db/café.jpg\n#4.jpg c.jpg\n"
EXPECTED = {("db/a 1.jpg", "db/café.jpg"), ("c.jpg", "db/café.jpg"), ("#4.jpg", "c.jpg")}


@pytest.fixture
def read(tmp_path):
    def read(content, names=NAMES, skip=False):
        (tmp_path / "pairs.txt").write_bytes(content.encode() if isinstance(content, str) else content)
        notes = InputNotes(skip_missing=skip)
        pairs = read_pairs(tmp_path / "pairs.txt", names, "features.h5", notes)
        return SimpleNamespace(pairs=pairs, repeated=notes.repeated_pairs, self_pairs=notes.self_pairs)

    return read


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850", "mac-roman"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(read, encoding, newline):
    assert read(CLEAN.replace("\n", newline).encode(encoding)).pairs == EXPECTED


@pytest.mark.parametrize(("name", "encoding"), [("写真.jpg", "cp932"), ("照片.jpg", "gbk"), ("фото.jpg", "cp1251")])
def test_other_code_pages(read, name, encoding):
    assert read(f"{name} z.jpg".encode(encoding), [name, "z.jpg"]).pairs == {("z.jpg", name)}


@pytest.mark.parametrize("seed", range(40))
def test_untidy_files_give_the_clean_result(read, seed):
    rng, lines = random.Random(seed), ["", "  ", "# made by a script", "c.jpg c.jpg"]
    spellings = [
        str,
        lambda n: n.replace("/", "\\"),
        lambda n: f'"{n}"',
        lambda n: unicodedata.normalize("NFD", n),
        "./{}".format,
    ]
    for pair in [*sorted(EXPECTED), *rng.choices(sorted(EXPECTED), k=3)]:
        names = [rng.choice(spellings)(name) for name in rng.sample(pair, 2)]
        lines.append(
            rng.choice(["", " "]) + rng.choice([" ", "\t", "   ", ", "]).join(names) + rng.choice(["", "\t", " # why"])
        )
    listed = read("\n".join(rng.sample(lines, len(lines))))
    assert (listed.pairs, listed.repeated, listed.self_pairs) == (EXPECTED, 3, 1)


def test_ambiguous_line_names_file_line_and_cause_and_a_tab_settles_it(read):
    names = ["a", "a b", "b c", "c"]
    with pytest.raises(InputError, match=r"pairs.txt, line 2 is ambiguous.*'a' with 'b c' or 'a b' with 'c'"):
        read("a c\na b c\n", names)
    assert read("a b\tc", names).pairs == {("a b", "c")}


def test_ambiguous_code_page_is_not_guessed(read):
    with pytest.raises(InputError, match="line 1 is ambiguous"):
        read(b"\xe8.jpg z.jpg", ["è.jpg", "č.jpg", "z.jpg"])


def test_unknown_names_are_all_listed_and_skipping_is_opt_in(read):
    content = CLEAN + "".join(f"c.jpg x{index}.jpg\n" for index in range(30)) + "c.jpg y 2.jpg\ncafé.jpg c.jpg"
    with pytest.raises(InputError, match="folder prefix.*--skip-missing") as error:
        read(content)
    assert all(f"'x{index}.jpg' (line {index + 4})" in str(error.value) for index in range(30))
    assert "'y 2.jpg'" in str(error.value)
    assert read(content, skip=True).pairs == EXPECTED


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "lists no pair"),
        ("c.jpg\n", "line 1 is not two image names"),
        ("c.jpg db/café.jpg 0.9\n", "line 1 is not two image names"),
        ("x" * 20_000, "line 1 is over the limit"),
        (b"\x89HDF\r\n\x1a\n\0\0\0", "not text"),
        (b"\x81\xff.jpg c.jpg", "not UTF-8"),
        (CLEAN.encode("utf-16")[:-1], "damaged"),
    ],
)
def test_bad_files(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)
