"""Images with boxes around the people, in the three usual layouts."""

from pathlib import Path

from torchtrack.errors import InputError
from torchtrack.io.labels.coco import find_coco_files, read_coco
from torchtrack.io.labels.images import LabelledImage, Labels
from torchtrack.io.labels.sequences import find_sequences, read_sequence
from torchtrack.io.labels.yolo import is_yolo, read_yolo

__all__ = ["LabelledImage", "Labels", "read_labels"]


def read_labels(path: Path, cache: Path, shorter_side: int | None = None) -> Labels:
    """Read COCO JSON, a YOLO folder or MOTChallenge folders, and check every label and every image.

    A sequence's frames are saved as images in the folder `cache`, shrunk to at most this `shorter_side`.
    """
    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    if sequences := find_sequences(path):
        labels = Labels([image for folder in sequences for image in read_sequence(folder, cache, shorter_side)], [])
    elif is_yolo(path):
        labels = read_yolo(path)
    elif files := find_coco_files(path):
        labels = read_coco(files)
    else:
        raise InputError(
            f"{path}: holds no labels: expected a COCO .json file, YOLO's images/ and labels/, or a sequence's"
            " gt/gt.txt; for video without labels there is `torchtrack adapt`"
        )
    if not labels.train and not labels.validation:
        raise InputError(f"{path}: names no images")
    trained_on = {image.path for image in labels.train}
    validation = [image for image in labels.validation if image.path not in trained_on]
    return Labels(labels.train, validation) if labels.train else Labels(validation, [])
