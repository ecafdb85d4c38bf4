import pytest

from torchtrack import InputError
from torchtrack.metrics import evaluate

TRUTH = "frame,id,x,y\n1,1,0,0\n1,2,5,0\n3,1,1,0\n3,2,5,1\n"
# Frame 2 is not in the truth. In frame 3 the first person changes id, the second is 0.8 m off, and one is false.
TRACKS = """frame,id,x,y,time,vx,vy
1,7,0.1,0,0,0,0
1,8,5,0.3,0,0,0
2,7,40,0,0,0,0
3,9,1,0.2,0,0,0
3,8,5,1.8,0,0,0
3,4,9,9,0,0,0
"""


@pytest.fixture
def files(tmp_path):
    (tmp_path / "truth.csv").write_text(TRUTH)
    (tmp_path / "ground.csv").write_text(TRACKS)
    return tmp_path / "truth.csv", tmp_path / "ground.csv"


@pytest.mark.parametrize(
    ("radius", "expected"),
    [
        (None, {"FP": 1, "FN": 0, "IDSW": 1, "MOTA": 50, "MODA": 75, "MODP": 65, "Error_cm": 35, "IDF1": 200 / 3}),
        (0.5, {"FP": 2, "FN": 1, "IDSW": 1, "MOTA": 0, "MODA": 25, "MODP": 60, "Error_cm": 20, "IDF1": 400 / 9}),
    ],
)
def test_scores_worked_out_by_hand(files, radius, expected):
    for arguments in (files, [file.parent for file in files]):
        scores = evaluate(*arguments, radius)["COMBINED"]
        assert {name: scores[name] for name in expected} == pytest.approx(expected)


def test_nobody_tracked_is_a_score(files):
    files[1].write_text("frame,id,x,y,time,vx,vy,score\n")
    assert evaluate(*files)["COMBINED"]["FN"] == 4


def test_boxes_and_places_are_not_compared(files):
    files[1].write_text("1,1,0,0,10,20,1,-1,-1,-1\n")
    with pytest.raises(InputError, match=r"ground\.csv: holds boxes, but .* holds places on the floor"):
        evaluate(*files)
    with pytest.raises(InputError, match="a radius is for places"):
        evaluate(files[1], files[1], radius=1)
