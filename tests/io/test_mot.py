import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from torchtrack import InputError
from torchtrack.io import read_detections, read_tracks
from torchtrack.io.mot import format_rows

ROWS = ["1,-1,10.5,20,30,40.25,0.9", "1,-1,100,20,30,40,0.5", "3,-1,12,21,30,40,0.75"]
CLEAN = "\n".join(ROWS) + "\n"
HEADER = "frame,id,left,top,width,height,score\n"
SAVED_AS = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-le"),
    "CRLF": CLEAN.replace("\n", "\r\n").encode(),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "tabs": CLEAN.replace(",", "\t").encode(),
    "spaces": CLEAN.replace(",", "   ").encode(),
    "spaces and decimal commas": CLEAN.replace(",", " ").replace(".", ",").encode(),
    "spaces after commas": CLEAN.replace(",", ", ").encode(),
    "title and header": ("Détections, caméra 2\n\n" + HEADER + CLEAN).encode("cp1252"),
    "index column": ("," + HEADER + "".join(f"{index},{row}\n" for index, row in enumerate(ROWS))).encode(),
    "columns in another order": (
        "score,frame,id,left,top,width,height\n" + "".join("{2},{0}\n".format(*row.rpartition(",")) for row in ROWS)
    ).encode(),
    "quotes": "".join('"' + row.replace(",", '","') + '"\n' for row in ROWS).encode(),
    "trailing separators and blank rows": CLEAN.replace("\n", ",\n,,,\n\n").encode(),
    "exponents": "".join(",".join(f"{float(cell):e}" for cell in row.split(",")) + "\n" for row in ROWS).encode(),
    "unsorted": "\n".join(reversed(ROWS)).encode(),
    "frames from 0": "".join(f"{int(row[0]) - 1}{row[1:]}\n" for row in ROWS).encode(),
    "percent": CLEAN.replace("0.9", "90").replace(",0.5", ",50").replace("0.75", "75").encode(),
}


@pytest.fixture
def file(tmp_path):
    return tmp_path / "café 1.txt"


@pytest.mark.parametrize("content", SAVED_AS.values(), ids=SAVED_AS)
def test_a_file_reads_the_same_however_it_was_saved(file, content):
    file.write_bytes(content)
    rows = read_detections(file)
    assert rows.frames.tolist() == [1, 1, 3]
    assert rows.boxes.tolist() == [[10.5, 20, 40.5, 60.25], [100, 20, 130, 60], [12, 21, 42, 61]]
    assert rows.scores.tolist() == [0.9, 0.5, 0.75]


@pytest.mark.parametrize(
    ("scores", "expected"),
    [([2, 0, -0.5], [0.8808, 0.5, 0.3775]), ([-1, -1], [1, 1]), ([0, 0], [1, 1]), (["", ""], [1, 1])],
    ids=["margins", "placeholder -1", "placeholder 0", "none"],
)
def test_scores_of_any_kind_become_probabilities(file, scores, expected):
    file.write_text("".join(f"{frame},-1,0,0,9,9,{score}\n" for frame, score in enumerate(scores, 1)))
    assert read_detections(file).scores == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("line", [1, 4])
@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("2,-1,10,20,30", "expected at least 6 values"),
        ("2,-1,10,twenty,30,40,0.9", "top is 'twenty', not a number"),
        ("2,-1,10,,30,40,0.9", "top is '', not a number"),
        ("x,-1,10,20,30,40,0.9", "frame is 'x', not a number"),
        ("2,-1,nan,20,30,40,0.9", "left is not a finite number"),
        ("2,-1,10,20,30,40,high", "the score is missing or not a finite number"),
        ("2,-1,10,20,-30,40,0.9", "the width and height cannot be negative"),
        ("2.5,-1,10,20,30,40,0.9", "the frame must be a whole number"),
        ("1e12,-1,10,20,30,40,0.9", "the frame must be a whole number"),
    ],
)
def test_a_wrong_row_is_named(file, row, cause, line):
    file.write_text(f"{row}\n{CLEAN}" if line == 1 else CLEAN + row)
    with pytest.raises(InputError, match=f"café 1.txt, line {line}: {cause}"):
        read_detections(file)


@given(st.binary(max_size=60) | st.text('0123456789,;.-e \t\n"x', max_size=80).map(str.encode))
def test_any_bytes_are_read_or_refused_with_a_message(tmp_path_factory, content):
    file = tmp_path_factory.getbasetemp() / "any.txt"
    file.write_bytes(content)
    try:
        rows, message = read_detections(file), None
    except InputError as error:
        rows, message = None, str(error)
    assert message.startswith(str(file)) if message else np.isfinite(rows.boxes).all()


@given(st.lists(st.floats(-5000, 5000), min_size=4, max_size=4))
def test_written_rows_read_back(tmp_path_factory, numbers):
    file, box = tmp_path_factory.getbasetemp() / "rows.txt", np.sort(np.reshape(numbers, (2, 2)), 0).reshape(1, 4)
    file.write_text("".join(format_rows(7, [3], box, [0.5])))
    rows = read_tracks(file)
    assert (rows.frames.tolist(), rows.ids.tolist()) == ([7], [3])
    assert rows.boxes == pytest.approx(box, abs=0.00501)
