import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pycocotools.coco import COCO
from pycocotools.cocoeval import COCOeval

from torchtrack.metrics.detection import Verdicts, judge_detections


def random_image(random):
    def boxes(count, largest):
        corners = random.integers(0, 60, (count, 2))
        return np.hstack([corners, corners + random.integers(10, largest, (count, 2))]).astype(float)

    people, crowds = boxes(random.integers(6), 40), boxes(random.integers(2), 70)
    near = np.repeat(people, random.integers(3, size=len(people)), 0)
    found = np.vstack([near + random.integers(-3, 4, near.shape), boxes(random.choice([0, 3, 130]), 30)])
    return found, random.random(len(found)).round(2), people, crowds


def by_pycocotools(images):
    def entry(image, box, **more):
        size = box[2:] - box[:2]
        return {"image_id": image, "category_id": 1, "bbox": [*box[:2], *size], "area": size.prod(), **more}

    true = [entry(i, box, iscrowd=kind) for i, one in enumerate(images) for kind in (0, 1) for box in one[2 + kind]]
    truth = COCO()
    truth.dataset = {
        "info": {},
        "images": [{"id": index} for index in range(len(images))],
        "categories": [{"id": 1}],
        "annotations": [{"id": index, **one} for index, one in enumerate(true, 1)],
    }
    truth.createIndex()
    found = [entry(index, box, score=score) for index, one in enumerate(images) for box, score in zip(*one[:2])]
    evaluation = COCOeval(truth, truth.loadRes(found), "bbox")
    evaluation.params.areaRng, evaluation.params.areaRngLbl = [[0, 1e10]], ["all"]
    evaluation.evaluate()
    evaluation.accumulate()
    return evaluation.eval["precision"][:, :, 0, 0, -1].mean(1)


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_average_precision_equals_pycocotools(seed):
    random = np.random.default_rng(seed)
    images = [random_image(random) for _ in range(10)]
    verdicts, expected = Verdicts.join([judge_detections(*image) for image in images]), by_pycocotools(images)
    np.testing.assert_allclose(verdicts.average_precision(), expected, atol=1e-12)
    assert (verdicts.figures()["AP"], verdicts.figures()["AP50"]) == pytest.approx((expected.mean(), expected[0]))


def test_the_miss_rate_of_a_known_curve():
    # In 10 images with 4 people: two are found, then comes a false alarm, then a third is found.
    verdicts = Verdicts(np.array([0.9, 0.8, 0.7, 0.4]), np.tile([1, 1, 0, 1], (10, 1)), people=4, images=10)
    assert verdicts.recall_at(np.array([0.05, 0.11])).tolist() == [0.5, 0.75]
    figures = verdicts.figures()
    assert figures["miss_rate"] == pytest.approx(0.5 ** (4 / 9) * 0.25 ** (5 / 9))
    assert (figures["recall"], figures["precision"]) == pytest.approx((0.5, 2 / 3))


@pytest.mark.parametrize(("found", "people"), [(0, 0), (0, 2), (2, 0)])
def test_nothing_found_or_nobody_there_scores_zero(found, people):
    box = np.array([[0.0, 0, 10, 20]])
    figures = judge_detections(box.repeat(found, 0), np.ones(found), box.repeat(people, 0), box[:0]).figures()
    assert (figures["AP"], figures["miss_rate"]) == (0, 1)
