import json
from types import SimpleNamespace

import numpy as np
import pytest
import torch

from tests.helpers import person
from torchtrack.cli import main
from torchtrack.detectors import Detections, Detector
from torchtrack.geometry import pairwise_iou
from torchtrack.io import Frame, Source, load_detector, open_source, read_tracks
from torchtrack.io.labels import read_labels
from torchtrack.pipeline.detection import Detected
from torchtrack.workflows import adapt, labelling

QUICK = {"from_scratch": True, "input_size": 64, "trainer": {"max_steps": 2}}


def test_tracking_removes_a_false_alarm_and_fills_a_miss():
    clip = []
    for step in range(8):
        boxes, scores = ([person(20.0 * step)], [0.95]) if step != 4 else ([person(500)], [0.3])
        extra = [person(700)] * (step == 6)
        frame = Frame(step + 1, 0.3 * step, None)
        clip.append(Detected(frame, np.array(boxes + extra), np.array(scores + [0.6] * len(extra))))
    for step, (people, ignored) in enumerate(labelling.correct_by_tracking(clip)):
        np.testing.assert_allclose(people, [person(20.0 * step)], atol=4)
        assert ignored.tolist() == [person(700)] * (step == 6)


@pytest.mark.parametrize(("teacher", "decoder", "reach"), [(1.0, 0.001, 0.8), (0.05, 0.001, 0.9), (1.0, 0.1, 0.02)])
def test_clips_spread_over_the_video_within_the_time(monkeypatch, teacher, decoder, reach):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(labelling, "time", SimpleNamespace(monotonic=lambda: clock.now))

    def frames(*_):
        for index in range(9000):
            clock.now += decoder
            yield Frame(index + 1, index / 25, None)

    monkeypatch.setattr(labelling, "read_ahead", frames)
    numbers = []
    for clip in labelling._clips(Source("v", "v", 25, 9000, None), 0, 100, 10**6):
        clock.now += teacher * len(clip)
        numbers += [frame.number for frame in clip]
    assert clock.now <= 100 + 4 * teacher
    assert len(numbers) >= min(0.55 * 100 / teacher, 1200)
    assert numbers[-1] > reach * 9000


def test_a_rig_is_labelled_like_its_truth_and_held_out_clips_are_judged(room, tmp_path, capsys):
    out = tmp_path / "student.pt"
    flags = ["--detector=given", "--from-scratch", "--trainer.max_steps=2"]
    assert main(["adapt", str(room / "rig.yaml"), "--out", str(out), *flags]) == 0
    assert "Agreement with the teacher" in capsys.readouterr().out
    images = read_labels(tmp_path / "student-run/labelled", tmp_path).train
    assert {image.path.name[0] for image in images} == set("1234")
    assert 128 <= load_detector(out).input_size < 240
    assert (
        "Model-labelled"
        in json.loads((tmp_path / "student-run/labelled/labels.json").read_text())["info"]["description"]
    )


class Teacher(Detector):
    """Gives the truth, and can be made to stop."""

    def __init__(self, boxes):
        super().__init__()
        self.boxes, self.calls, self.stop_at = boxes, 0, None

    def candidates(self, images):
        self.calls += 1
        if self.calls == self.stop_at:
            raise KeyboardInterrupt
        boxes = self.boxes[images.numpy().tobytes()]
        return Detections(boxes[None], torch.full((1, len(boxes)), 0.95))


def test_labelling_resumes_where_it_was_stopped(scene, tmp_path, monkeypatch):
    monkeypatch.setattr(labelling, "_SAVE_INTERVAL", 0)
    truth = read_tracks(scene / "gt/gt.txt")
    boxes = {one.number: torch.tensor(truth.boxes[truth.at(one.number)]).float() for one in open_source(scene).frames()}
    teacher = Teacher(
        {one.image.transpose(2, 0, 1).tobytes(): boxes[one.number] for one in open_source(scene).frames()}
    )
    teacher.stop_at = 10
    with pytest.raises(KeyboardInterrupt):
        adapt(scene, out=tmp_path / "s.pt", detector=teacher, **QUICK)
    adapt(scene, out=tmp_path / "s.pt", detector=teacher, **QUICK)
    images = read_labels(tmp_path / "s-run/labelled/labels.json", tmp_path).train
    assert teacher.calls == len(images) + 2  # the two frames of the clip that was cut short
    overlaps = [pairwise_iou(boxes[image.number], torch.tensor(image.people).float()).amax(1) for image in images]
    assert (torch.cat(overlaps) > 0.9).float().mean() > 0.9


def test_a_source_without_images_or_people_is_refused(scene, tmp_path, capsys):
    (tmp_path / "weak.txt").write_text("1,-1,10,10,20,50,0.06\n")
    for arguments, cause in [
        ([str(scene / "det/det.txt")], "has no images"),
        ([str(scene), "--detections", str(tmp_path / "weak.txt")], "show nobody"),
    ]:
        assert main(["adapt", *arguments, "--from-scratch", "--out", str(tmp_path / "s.pt")]) == 2
        assert cause in capsys.readouterr().err
