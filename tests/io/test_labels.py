import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.helpers import real_data
from tests.pictures import bar_pictures, save, write_coco, write_sequence, write_yolo
from torchtrack import InputError
from torchtrack.io.labels import read_labels

PICTURES = list(bar_pictures(6))


@pytest.fixture
def read(tmp_path):
    return lambda path, *more: read_labels(path, tmp_path / "cache", *more)


def assert_the_pictures(images):
    assert [image.size for image in images] == [(96, 80)] * len(PICTURES)
    for image, (_, boxes) in zip(images, PICTURES):
        assert_allclose(image.people, boxes, atol=1e-6)


@pytest.mark.parametrize("write", [write_yolo, write_coco, write_sequence])
def test_each_layout_is_recognised_and_gives_the_same_boxes(tmp_path, read, write):
    path = write(tmp_path / "my données", PICTURES)
    assert_the_pictures(read(path).train)
    assert_the_pictures(read(tmp_path / "my données").train)


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.encode("utf-16"),
        lambda text: b"\xef\xbb\xbf" + text.replace("\n", "\r\n\r\n").encode(),
        lambda text: text.replace(" ", ";").replace(".", ",").encode(),
        lambda text: ("class\tx_center\ty_center\twidth\theight\n" + text.replace(" ", "\t")).encode(),
    ],
)
def test_yolo_rows_however_they_were_saved(tmp_path, read, saved):
    for file in write_yolo(tmp_path / "set", PICTURES).glob("labels/*/*.txt"):
        file.write_bytes(saved(file.read_text()))
    assert_the_pictures(read(tmp_path / "set").train)


def test_yolo_takes_its_classes_and_parts_from_a_description(tmp_path, read):
    folder = write_yolo(write_yolo(tmp_path / "set", PICTURES[:2]), PICTURES[:1], "val")
    write_yolo(folder, PICTURES, "test")
    (folder / "labels/train/1.txt").write_text("0 .5 .5 .5 .5\n1 .25 .25 .75 .25 .5 1\n2 .5 .5 1 1\n")
    (folder / "labels/train/2.txt").unlink()
    (folder / "data.yaml").write_text("train: ../images/train\nval: images/val\nnames: [dog, pedestrian, crowd]\n")
    for path in (folder, folder / "data.yaml"):
        (first, second), validation = read(path)
        assert (first.people.tolist(), first.ignored.tolist()) == ([[24, 20, 72, 80]], [[0, 0, 96, 80]])
        assert (len(second.people), len(validation)) == (0, 1)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("0 0.5 0.5 0.1", "expected at least 5"),
        ("0 50 40 10 30", "not pixels"),
        ("0 0.5 0.5 -0.1 0.2", "negative"),
        ("0 0.5 nan 0.1 0.2", "not a finite"),
        ("0.5 0.5 0.5 0.1 0.2", "whole number"),
        ("person 0.5 0.5 0.1 0.2", "not a number"),
    ],
)
def test_a_bad_yolo_row_is_named_by_file_and_line(tmp_path, read, row, cause):
    (write_yolo(tmp_path / "set", PICTURES) / "labels/train/3.txt").write_text(f"0 .5 .5 .1 .2\n\n{row}\n")
    with pytest.raises(InputError, match=rf"3\.txt, line 3: .*{cause}"):
        read(tmp_path / "set")


def test_words_in_place_of_labels_are_not_taken_for_an_empty_image(tmp_path, read):
    (write_yolo(tmp_path / "set", PICTURES) / "labels/train/3.txt").write_text("to be labelled next week\n")
    with pytest.raises(InputError, match=r"3\.txt, line 1"):
        read(tmp_path / "set")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"bbox": [1, 2, -3, 4]}, "bbox must be"),
        ({"bbox": [1, 2, float("nan"), 4]}, "bbox must be"),
        ({"image_id": 99}, "no image with the id 99"),
        ({"category_id": None}, "category_id is missing"),
    ],
)
def test_a_bad_coco_entry_is_named_by_its_line(tmp_path, read, change, cause):
    path = write_coco(tmp_path / "set", PICTURES)
    content = json.loads(path.read_text())
    content["annotations"][3] = {"marked": True, **content["annotations"][3], **change}
    path.write_text(text := json.dumps(content, indent=1))
    line = text[: text.index('"marked"')].count("\n")
    with pytest.raises(InputError, match=rf"instances_train\.json, line {line}: .*{cause}"):
        read(path)


def test_coco_crowds_are_ignored_and_other_classes_are_background(tmp_path, read):
    path = write_coco(tmp_path / "set", PICTURES)
    content = json.loads(path.read_text())
    content["annotations"][0]["iscrowd"], content["annotations"][1]["category_id"] = 1, 3
    content["images"][1] |= {"width": 192, "height": 160}  # as labelled, before it was shrunk
    path.write_text(json.dumps(content), "utf-16")
    first, second, *_ = read(path).train
    assert (first.people.tolist(), first.ignored.tolist()) == ([], PICTURES[0][1][:1].tolist())
    assert_allclose(second.people, PICTURES[1][1] / 2)


@pytest.mark.parametrize(
    ("write", "place"), [(write_yolo, ""), (write_coco, r"\.json, line \d+: .*"), (write_sequence, "")]
)
@pytest.mark.parametrize("share", [0, 0.5])
def test_an_empty_or_cut_image_is_named(tmp_path, read, write, place, share):
    write(tmp_path / "set", PICTURES)
    (image,) = (tmp_path / "set").rglob("*3.png")
    save(tmp_path / "whole.jpg", PICTURES[2][0])
    whole = (tmp_path / "whole.jpg").read_bytes()
    image.write_bytes(whole[: int(share * len(whole))])
    with pytest.raises(InputError, match=rf"{place}3\.png: is not an image"):
        read(tmp_path / "set")


def test_a_sequence_is_thinned_and_shrunk_and_its_doubtful_rows_are_ignored(tmp_path, read):
    folder = write_sequence(tmp_path / "set", PICTURES, fps=30)
    # A pedestrian, one flagged, one hidden, a static person and a car.
    rows = [f"1,{i},{10 * i},8,8,20,{kind}" for i, kind in enumerate(["1,1,1", "0,1,1", "1,1,.05", "0,7,1", "0,3,1"])]
    (folder / "gt/gt.txt").write_text("\n".join([*rows, "6,1,0,0,8,20,1,1,1"]))
    first, second = read(folder, 40).train
    assert (first.size, first.people.tolist(), first.ignored[:, 0].tolist()) == ((48, 40), [[0, 4, 4, 14]], [5, 10, 15])
    assert (second.number, len(second.people)) == (4, 0)
    (folder / "gt/gt.txt").write_text("\n".join([*rows, "60,1,0,0,8,20,1,1,1"]))
    with pytest.raises(InputError, match=r"gt\.txt, line 6: the sequence has only 6 frames"):
        read(folder)


def test_a_folder_without_labels_points_to_adapt(tmp_path, read):
    save(tmp_path / "set" / "1.png", PICTURES[0][0])
    with pytest.raises(InputError, match=r"holds no labels.*torchtrack adapt"):
        read(tmp_path / "set")


def test_the_real_yolo_folder(read):
    folder = real_data("coco-people")
    train, validation = read(folder)
    rows = [row for file in folder.glob("labels/*/*.txt") for row in file.read_text().splitlines()]
    assert (len(train), len(validation)) == (61, 73)
    assert sum(len(image.people) for image in train + validation) == np.char.startswith(rows, "0 ").sum()
