import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.helpers import real_data
from torchtrack import InputError
from torchtrack.cli import main
from torchtrack.metrics import Tally, evaluate
from torchtrack.metrics.frames import Comparison

THEIR_NAMES = {"Recall": "CLR_Re", "Precision": "CLR_Pr", "TP": "CLR_TP", "FP": "CLR_FP", "FN": "CLR_FN"}


@pytest.fixture(scope="module")
def trackeval():
    return pytest.importorskip("trackeval", reason="needs the test oracles, which `make test` installs")


def their_metrics(trackeval):
    quiet = {"PRINT_CONFIG": False}
    return [trackeval.metrics.HOTA(), trackeval.metrics.CLEAR(quiet), trackeval.metrics.Identity(quiet)]


def assert_equal_scores(ours, results):
    theirs = {name: value for result in results for name, value in result.items()}
    for name, value in ours.items():
        if name == "PBM":  # which TrackEval lacks
            continue
        expected = np.mean(theirs[THEIR_NAMES.get(name, name)]) * (100 if isinstance(value, float) else 1)
        assert value == pytest.approx(expected, abs=1e-6), name


@pytest.mark.parametrize(("data", "benchmark"), [("mot17-half", "MOT17"), ("mot15", "MOT15")])
def test_equals_trackeval_on_real_data(trackeval, tmp_path, data, benchmark):
    truth = real_data(data)
    assert main(["track", *map(str, truth.iterdir()), "--out", str(tmp_path / "ours" / "data")]) == 0
    ours, names = evaluate(truth, tmp_path / "ours" / "data"), sorted(folder.name for folder in truth.iterdir())
    dataset = trackeval.datasets.MotChallenge2DBox(
        {
            "GT_FOLDER": str(truth),
            "TRACKERS_FOLDER": str(tmp_path),
            "BENCHMARK": benchmark,
            "SEQ_INFO": dict.fromkeys(names),
            "SKIP_SPLIT_FOL": True,
            "PRINT_CONFIG": False,
        }
    )
    prepared = {
        name: dataset.get_preprocessed_seq_data(dataset.get_raw_seq_data("ours", name), "pedestrian") for name in names
    }
    metrics = their_metrics(trackeval)
    results = [{name: metric.eval_sequence(prepared[name]) for name in names} for metric in metrics]
    for name in names:
        assert_equal_scores(ours[name], [result[name] for result in results])
    assert_equal_scores(
        ours["COMBINED"], [metric.combine_sequences(result) for metric, result in zip(metrics, results)]
    )


@given(st.integers(0, 10_000))
def test_equals_trackeval_on_random_frames_some_of_them_empty(trackeval, seed):
    random = np.random.default_rng(seed)
    ids = [(np.arange(4), np.arange(5))]
    ids += [
        (random.permutation(4)[: random.integers(5)], random.permutation(5)[: random.integers(6)]) for _ in range(12)
    ]
    frames = [Comparison(true, found, random.uniform(-0.5, 1, (len(true), len(found))).clip(0)) for true, found in ids]
    true, found, similarities, _ = zip(*frames)
    data = {"gt_ids": true, "tracker_ids": found, "similarity_scores": similarities, "num_timesteps": len(frames)}
    data |= {
        "num_gt_ids": 4,
        "num_tracker_ids": 5,
        "num_gt_dets": sum(map(len, true)),
        "num_tracker_dets": sum(map(len, found)),
    }
    assert_equal_scores(
        Tally.count(frames).scores(), [metric.eval_sequence(data) for metric in their_metrics(trackeval)]
    )


def score(tmp_path, tracks):
    (tmp_path / "truth.txt").write_text("1,1,0,0,10,20,1\n2,1,1,0,10,20,1\n")
    (tmp_path / "tracks.txt").write_text(tracks)
    return evaluate(tmp_path / "truth.txt", tmp_path / "tracks.txt")["truth"]


@pytest.mark.parametrize(("tracks", "mota"), [("", 0), ("1,5,500,0,10,20,1\n", -50)], ids=["no tracks", "all wrong"])
def test_no_matches_give_defined_scores(tmp_path, tracks, mota):
    scores = score(tmp_path, tracks)
    assert (scores["HOTA"], scores["MOTA"], scores["IDF1"], scores["FN"]) == (0, mota, 0, 2)
    assert np.isfinite(list(scores.values())).all()


@pytest.mark.parametrize(
    ("tracks", "cause"),
    [
        ("1,-1,0,0,10,20,1\n1,-1,9,0,10,20,1\n", "tracks.txt: every id is -1, so these are detections"),
        ("1,4,0,0,10,20,1\n2,4,0,0,10,20,1\n2,4,9,0,10,20,1\n", "line 3: id 4 appears twice in frame 2"),
    ],
)
def test_what_are_not_tracks_is_named(tmp_path, tracks, cause):
    with pytest.raises(InputError, match=cause):
        score(tmp_path, tracks)


def test_pbm_is_the_mean_over_matches_of_one_less_their_relative_distance(tmp_path):
    # The centres are 1 + 2 and 0 + 1 apart, the sides sum to 60 and 62, and the last row matches nobody.
    scores = score(tmp_path, "1,5,1,2,10,20,1\n2,5,1,0,10,22,1\n2,6,90,0,10,20,1\n")
    assert scores["PBM"] == pytest.approx(100 * (1 - 3 / 30 + 1 - 1 / 31) / 2)


def test_a_missing_result_is_named(scene, tmp_path):
    with pytest.raises(InputError, match=r"plaza\.txt missing"):
        evaluate(scene.parent, tmp_path)
