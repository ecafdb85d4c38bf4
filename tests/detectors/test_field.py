import pickle

import pytest
import torch
from torch.testing import assert_close
from torchvision.ops import nms

from tests.helpers import texture
from torchtrack import InputError
from torchtrack.cli import main
from torchtrack.detectors import FieldDetector
from torchtrack.detectors.field.loss import field_losses
from torchtrack.detectors.trainable import Targets
from torchtrack.fields import BoxesToField
from torchtrack.io import load_detector
from torchtrack.io.checkpoints import Checkpoint, save_checkpoint
from torchtrack.trackers import FusionTracker

IMAGES = (255 * torch.stack([texture(90, 130, seed) for seed in range(2)])).byte()


@pytest.fixture
def detector():
    detector = FieldDetector("small", input_size=70, width=8, tallest=80, min_score=0)
    for module in detector.modules():
        if isinstance(module, torch.nn.BatchNorm2d):
            module.weight.data.uniform_(0.5, 1.5)
            module.running_mean.normal_(0, 0.1)
    detector.heads.weight.data *= 3
    return detector.requires_grad_(False)


def test_suppression_agrees_with_torchvisions(detector):
    detector.max_people = 12
    for (boxes, scores), kept, chosen in zip(zip(*detector.candidates(IMAGES)), *detector(IMAGES)):
        expected = boxes[scores > 0][nms(boxes[scores > 0], scores[scores > 0], detector.max_overlap)]
        assert 0 < len(expected) < (scores > 0).sum()
        assert_close(kept[chosen > 0], expected)


def test_a_file_gives_the_same_boxes_as_saved_scripted_or_accelerated(detector, tmp_path):
    save_checkpoint(tmp_path / "d.pt", Checkpoint.of(detector, **detector.arguments()))
    loaded, expected = load_detector(tmp_path / "d.pt", min_score=0), detector(IMAGES)
    assert_close(tuple(torch.jit.script(loaded)(IMAGES)), tuple(expected))
    loaded.accelerate(mixed_precision=False)
    assert not any(isinstance(module, torch.nn.BatchNorm2d) for module in loaded.modules())
    assert_close(loaded(IMAGES / 255), expected, atol=2e-3, rtol=1e-3)


@pytest.mark.parametrize("size", [(1, 1), (33, 47), (200, 31)])
def test_any_size_of_image_will_do(detector, size):
    boxes, scores = detector(torch.zeros(1, 3, *size, dtype=torch.uint8))
    assert boxes.shape == (*scores.shape, 4)
    assert boxes.isfinite().all()


def test_the_loss_vanishes_at_the_truth_and_passes_over_ignored_regions():
    boxes = torch.tensor([[[10.0, 10, 40, 90], [60, 0, 100, 50]]])
    person, crowd = torch.tensor([[True, False]]), torch.tensor([[False, True]])
    logits, everywhere = BoxesToField()(boxes, person.float(), 100, 100).logit(1e-9), boxes[0, 0].expand(1, 25, 25, 4)
    logits[0, 5, 20] = 5  # a false alarm in the crowd
    assert sum(field_losses(logits, everywhere, Targets(boxes, person, crowd), 4).values()) < 1e-4
    losses = field_losses(logits, everywhere + 3, Targets(boxes, person, crowd & person), 4)
    assert min(losses.values()) > 0.1


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda path: path.write_text("hello"), "is not a torchtrack checkpoint"),
        (lambda path: path.write_bytes(pickle.dumps(Trap(path.with_name("ran")))), "is not a torchtrack checkpoint"),
        (lambda path: torch.save({"torchtrack": Trap(path.with_name("ran"))}, path), "more than tensors"),
        (lambda path: torch.save({"weight": torch.ones(3)}, path), "is not a torchtrack checkpoint"),
        (lambda path: torch.save({"torchtrack": {"version": 99}}, path), "has format 99"),
        (lambda path: save_checkpoint(path, Checkpoint.of(FusionTracker())), "no detector; give it as --model"),
        (lambda path: save_checkpoint(path, Checkpoint("FieldDetector", {"backbone": "small"}, {})), "does not fit"),
    ],
)
def test_a_foreign_file_gets_a_message_and_runs_no_code(scene, tmp_path, capsys, write, cause):
    write(tmp_path / "d.pt")
    assert main(["detect", str(scene), "--out", str(tmp_path / "o.txt"), "--detector", str(tmp_path / "d.pt")]) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "ran").exists()


def test_an_unknown_backbone_is_named():
    with pytest.raises(InputError, match="timm has no model 'hf-hub:someone/resnet18'"):
        FieldDetector("hf-hub:someone/resnet18")
