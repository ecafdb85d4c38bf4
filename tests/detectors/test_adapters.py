from urllib.error import URLError

import pytest
import torch
import torchvision
from torch.testing import assert_close

from tests.helpers import real_data
from torchtrack import InputError
from torchtrack.cli import main
from torchtrack.detectors import Detections, Detector, HuggingFaceDetector, TorchvisionDetector
from torchtrack.detectors.base import FOCAL, SET_PREDICTION
from torchtrack.detectors.huggingface import load_pretrained
from torchtrack.geometry import pairwise_iou
from torchtrack.io import open_source, read_detections, read_tracks

DETR = "facebook/detr-resnet-50"


@pytest.fixture(scope="module")
def street():
    folder = real_data("video/TUD-Stadtmitte")
    truth = read_tracks(folder / "gt/gt.txt")
    image = torch.from_numpy(next(open_source(folder).frames()).image).permute(2, 0, 1)
    return image[None], torch.tensor(truth.boxes[truth.at(1)]).float()


def test_suppression_and_the_cut():
    class Fixed(Detector):
        def candidates(self, images):
            boxes = torch.tensor([[0.0, 0, 10, 20], [1, 0, 11, 20], [50, 0, 60, 20], [90, 0, 99, 20]]).expand(2, 4, 4)
            return Detections(boxes, torch.tensor([[0.6, 0.9, 0.7, 0.01], [0.0, 0, 0, 0.5]]))

    found = Fixed()(torch.zeros(2, 3, 4, 4))
    assert_close(found.scores, torch.tensor([[0.9, 0.7], [0.5, 0]]))
    assert found.boxes[..., 0].tolist() == [[1, 50], [90, 0]]


def test_the_focal_scale_undoes_the_focal_loss():
    logits = torch.linspace(-4, 4, 4001)
    if_person, if_not = (torchvision.ops.sigmoid_focal_loss(logits, torch.full_like(logits, y)) for y in (1, 0))
    for chance in (0.1, 0.5, 0.9):
        best = logits[(chance * if_person + (1 - chance) * if_not).argmin()]
        assert FOCAL.apply(best.sigmoid()).item() == pytest.approx(chance, abs=0.02)


def test_detr_finds_the_people_in_a_street(street):
    image, truth = street
    found = HuggingFaceDetector(DETR)(image)
    sure = found.boxes[found.scores > 0.5]
    assert (pairwise_iou(truth, sure).amax(1) > 0.5).sum() >= len(truth) - 1
    assert len(sure) <= len(truth) + 2


def test_detrs_candidates_equal_the_librarys_own(street):
    image, _ = street
    model, processor = load_pretrained(DETR, "AutoModelForObjectDetection")
    with torch.inference_mode():
        outputs = model(**processor(image, do_resize=False, return_tensors="pt"))
        (expected,) = processor.post_process_object_detection(outputs, threshold=0, target_sizes=[image.shape[2:]])
        found = HuggingFaceDetector(DETR, mixed_precision=False).candidates(image)
    people = expected["labels"] == 1
    assert found.scores.shape == (1, 100)
    assert_close(found.boxes[0], expected["boxes"], atol=0.1, rtol=0)
    assert_close(found.scores[0, people], SET_PREDICTION.apply(expected["scores"][people]), atol=1e-3, rtol=0)


def test_saved_detections_give_the_same_tracks_as_a_direct_run(tmp_path):
    folder = tmp_path / "clip"
    folder.mkdir()
    for image in sorted(real_data("video/TUD-Stadtmitte/img1").iterdir())[:3]:
        (folder / image.name).symlink_to(image)
    saved = tmp_path / "boxes.txt"
    assert main(["detect", str(folder), "--out", str(saved)]) == 0
    assert main(["track", str(folder), "--out", str(tmp_path / "direct")]) == 0
    assert main(["track", str(folder), "--detections", str(saved), "--out", str(tmp_path / "saved")]) == 0
    assert set(read_detections(saved).ids) == {-1}
    assert len(read_tracks(tmp_path / "direct/clip.txt").ids) > 12
    assert (tmp_path / "direct/clip.txt").read_text() == (tmp_path / "saved/clip.txt").read_text()


def test_a_folder_that_holds_no_model_is_named(tmp_path):
    with pytest.raises(InputError, match=f"hf:{tmp_path} cannot be loaded"):
        HuggingFaceDetector(str(tmp_path))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("fasterrcnn_mobilenet_v3_large_320_fpn", {}),
        ("keypointrcnn_resnet50_fpn", {"min_size": 64, "rpn_post_nms_top_n_test": 30}),
        ("retinanet_resnet50_fpn", {"min_size": 64}),
        ("ssdlite320_mobilenet_v3_large", {}),
    ],
)
def test_torchvision_models_run_with_random_weights(monkeypatch, name, options):
    build = torchvision.models.get_model

    def without_download(name, weights, weights_backbone):
        assert weights == "DEFAULT"
        return build(name, weights=None, weights_backbone=None, num_classes=2, **options)

    monkeypatch.setattr(torchvision.models, "get_model", without_download)
    detector, images = TorchvisionDetector(name, min_score=0), torch.randint(255, (2, 3, 60, 80), dtype=torch.uint8)
    with torch.inference_mode():
        raw, found = detector.candidates(images), detector(images)
    assert found.boxes.dtype == torch.float32
    assert 0 < found.scores.count_nonzero() < raw.scores.count_nonzero()
    assert ((found.boxes >= 0) & (found.boxes <= torch.tensor([80, 60, 80, 60]))).all()


def test_a_failed_download_and_an_unknown_model_are_named(monkeypatch):
    def offline(*_, **__):
        raise URLError("no route")

    monkeypatch.setattr(torchvision.models, "get_model", offline)
    with pytest.raises(InputError, match=r"weights cannot be downloaded.*no route"):
        TorchvisionDetector("fcos_resnet50_fpn")
    with pytest.raises(InputError, match=r"no detector 'yolo'; it has .*fcos_resnet50_fpn"):
        TorchvisionDetector("yolo")
