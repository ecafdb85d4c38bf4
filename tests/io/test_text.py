"""Every reader gives the same for a file however it was saved, and a message for one that is ambiguous."""

import codecs
import json
import re
import unicodedata

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.io.samples import READERS, TABLES, read
from torchtrack import InputError
from torchtrack.io import read_detections, read_tracks
from torchtrack.io.text import decoding, named_file, parse_yaml, read_table, to_number

SAVED = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16, big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-le"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "no last line end": lambda text: text.rstrip().encode(),
    "blank lines and trailing spaces": lambda text: ("\n" + text.replace("\n", "  \n\n")).encode(),
    "copied with its fence": lambda text: f"```text\n{text}```\n".encode(),
}


@pytest.mark.parametrize("kind", READERS)
def test_encodings_and_line_ends_change_nothing(kind, tmp_path):
    text, expected = READERS[kind].text, read(kind, tmp_path)
    for name, save in SAVED.items():
        assert read(kind, tmp_path, save(text)) == expected, name


@pytest.mark.parametrize("kind", TABLES)
@given(data=st.data())
def test_a_table_reads_the_same_in_any_mix_of_styles(kind, tmp_path_factory, data):
    def choose(*options):
        return data.draw(st.sampled_from(options))

    folder, sample = tmp_path_factory.getbasetemp() / kind, READERS[kind]
    separator = choose(",", ", ", ";", "\t", " ", "   ", "|")
    mark = "." if "," in separator else choose(".", ",")
    spelling, quote = choose("{:.12g}", "{:.8f}", "{:.10E}"), choose("", '"')
    rows = [[spelling.format(float(cell)) for cell in line.split(",")] for line in sample.text.split()]
    rows = [[cell.replace(".", mark) for cell in row] for row in data.draw(st.permutations(rows))]
    if names := choose(None, sample.header.split(), sample.header.upper().split()):
        order = choose(range(len(names)), range(len(names))[::-1])
        rows = [[row[place] for place in order] for row in [names, *rows]]
        if choose(False, True):
            rows = [[str(index) if index >= 0 else "index", *row] for index, row in enumerate(rows, -1)]
    end = choose("", separator) + choose("\n", "\r\n", "\n\n")
    text = choose("", "Café, 2 May\n", "# a comment\n")
    text += "".join(separator.join(quote + cell + quote for cell in row) + end for row in rows)
    found = read(kind, folder, text.encode(choose("utf-8", "utf-8-sig", "utf-16", "cp1252")))
    assert found == read(kind, folder), text


@pytest.fixture
def file(tmp_path):
    return tmp_path / "rows.txt"


@pytest.mark.parametrize(
    "text",
    [
        "frame,x1,y1,x2,y2\n1,1010,20,1040.5,80\n2,987,20,1017,80",
        "Frame;ID;cx (px);cy (px);w;h\n1;-1;1025,25;50;30,5;60\n2;-1;1002;50;30;60",
        "1;-1;1.010;20;30,5;60\n2;-1;987;20;30;60",
        '1,-1,"1,010",20,30.5,60\n2,-1,987,20,30,60',
        "1;-1;1\N{NO-BREAK SPACE}010;20;30,5;60\n2;-1;987;20;30;60",
        ",0,1,2,3,4,5\n0,1,-1,1010,20,30.5,60\n1,2,-1,987,20,30,60",
        "0,1,-1,1010,20,30.5,60\n1,2,-1,987,20,30,60",
        "# frame id left top width height\n1 -1 1010 20 30.5 60\n2 -1 987 20 30 60",
        "sep=;\n1;-1;1010;20;30,5;60\n2;-1;987;20;30;60",
    ],
)
def test_other_tools_layouts(file, text):
    file.write_text(text, "utf-8")
    rows = read_detections(file)
    assert rows.frames.tolist() == [1, 2]
    assert rows.boxes.tolist() == [[1010, 20, 1040.5, 80], [987, 20, 1017, 80]]


@pytest.mark.parametrize("left", ["649.441", "12.5"])
def test_three_decimals_among_other_fractions_are_a_fraction(file, left):
    file.write_text(f"1\t1\t1.125\t20\t30\t60\n1\t2\t987\t20\t30\t60\n1\t3\t{left}\t20\t30\t60\n")
    assert read_tracks(file).boxes[:, 0].tolist() == [1.125, 987, float(left)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1;1;987;20;30;60\n1;2;1.010;20;30;60", "line 2: 1.010 may be 1010 or a fraction"),
        ("1;1;987;20;30;60;0.5\n1;2;1.010;20;30;60;0.5", "line 2: 1.010 may be 1010 or a fraction"),
        ("1\t1\t987\t20\t30\t60\t0,5\n1\t2\t1,010\t20\t30\t60\t1", "line 2: 1,010 may be 1010 or a fraction"),
        ("1,1,10,5,20,30,60,0,9,-1,-1,-1\n2,1,11,20,30,60,0,9,-1,-1,-1", "line 1: commas seem to separate both"),
        ("1,1,10,50,20,00,30,00,60,00,0,90", "line 1: commas seem to separate both"),
        ("0,1,7,10,20,30,60\n1,1,8,50,20,30,60", "line 1: the first column may be the frame or a spreadsheet's index"),
        ("id,frame,left,top,width,score\n1,1,10,20,30,1", "line 1: the header has no column height"),
        ("1,1,10,20,30,60,1,3\n1,2,10,20,30,60,1,#N/A", "line 2: the flag or the class is missing"),
        ("1,1,10,20,30,60\n#REF!,1,10,20,30,60", "line 2: frame is '#REF!'"),
    ],
)
def test_an_ambiguous_table_is_refused(file, text, cause):
    file.write_text(text)
    with pytest.raises(InputError, match=re.escape(f"rows.txt, {cause}")):
        read_tracks(file)


@pytest.mark.parametrize(
    ("row", "warning"),
    [
        (lambda n: f"{n},-1,{10 * n},20,30,60", ""),
        (lambda n: f"{n},-1,{n / 50},0.2,0.1,0.3", "not shares of the image"),
        (lambda n: f"{n},-1,{10 * n},20,{10 * n + 30},80", "look like right and bottom sides"),
        (lambda n: f"{n + 20260000},-1,{10 * n},20,30,60", "no rows in the 20260000 frames before frame 20260001"),
    ],
)
def test_detections_that_are_valid_but_unlikely_get_a_warning(file, caplog, row, warning):
    file.write_text("\n".join(map(row, range(1, 30))))
    assert len(read_detections(file).frames) == 29
    assert warning in caplog.text
    assert len(caplog.records) == bool(warning)


@given(
    st.lists(st.lists(st.floats(-1e6, 1e6), min_size=2, max_size=4), min_size=1, max_size=20),
    st.integers(1, 60),
    st.sampled_from(["\n", "\r\n", "\n\n"]),
)
def test_where_the_blocks_end_changes_neither_values_nor_line_numbers(tmp_path_factory, rows, block, end):
    file = tmp_path_factory.getbasetemp() / "blocks.txt"
    rows = [[1.5, 2]] * 210 + rows  # the lines that show the layout are read as one
    file.write_bytes("".join(",".join(map(repr, row)) + end for row in rows).encode())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(decoding, "_BLOCK", block)
        table = read_table(file, ("a", "b"))
    assert [row[~np.isnan(row)].tolist() for row in table.values] == rows
    assert table.lines.tolist() == [1 + index * end.count("\n") for index in range(len(rows))]


@given(st.floats(-1e9, 1e9), st.sampled_from([",.", ".,", " ,", "'."]))
def test_a_number_in_any_locale(number, marks):
    text = f"{number:,.2f}".translate(str.maketrans(",.", marks))
    assert to_number(text) == to_number(text.replace("-", "\N{MINUS SIGN}")) == float(f"{number:.2f}")


def test_yaml_numbers_are_read_as_people_mean_them(file):
    found = parse_yaml("rate: 1e-3\nname: 010\nstart: 12:30\nday: 2026-05-02\ncount:\xa03", file)
    assert found == {"rate": 0.001, "name": "010", "start": "12:30", "day": "2026-05-02", "count": 3}


_LEAVES = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False, allow_infinity=False)
_WORDS = st.text("abé_1", max_size=4)


@given(st.dictionaries(_WORDS, st.recursive(_LEAVES | _WORDS, lambda inner: st.lists(inner, max_size=3), max_leaves=5)))
def test_json_is_yaml(content):
    assert parse_yaml(json.dumps(content), "settings") == content


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("fps: 7\nunits: m\nfps: 25", ", line 3: fps is given twice"),
        ("cameras:\n\t- name: a", ", line 2: is not valid YAML: it is indented with a tab"),
        ("a: !!python/name:math.pi", ", line 1: is not valid YAML"),
        ("just words", ": expected lines of the form 'key: value'"),
    ],
)
def test_wrong_yaml_is_named(file, text, cause):
    with pytest.raises(InputError, match=f"rows.txt{cause}"):
        parse_yaml(text, file)


@pytest.mark.parametrize("text", ["1920", "1,920", "1.920", "1920.0", "1.92E+03", '"1920" ; pixels'])
def test_a_width_in_seqinfo(tmp_path, text):
    assert read("seqinfo", tmp_path, f"imwidth = {text}\nimHeight: 1080".encode()).size == (1920, 1080)


def test_a_name_from_windows_or_macos_finds_its_file(tmp_path):
    (tmp_path / "vidéos 1").mkdir()
    (file := tmp_path / "vidéos 1" / "café.txt").touch()
    assert named_file(tmp_path, unicodedata.normalize("NFD", "vidéos 1\\café.txt")).samefile(file)
