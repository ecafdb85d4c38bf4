"""Labelled images that a small network learns in seconds: dark bars on a texture."""

import json

import cv2
import numpy as np

from tests.helpers import texture


def bar_pictures(count, size=(96, 80), seed=0):
    """Yield RGB images and their xyxy boxes. Every fifth shows nobody."""
    random = np.random.default_rng(seed)
    for index in range(count):
        image = (130 + 120 * texture(size[1], size[0], seed + index)).byte().permute(1, 2, 0).numpy().copy()
        boxes = []
        for half in range(2 if index % 5 != 4 else 0):
            height = int(random.integers(28, 50))
            left, top = half * size[0] // 2 + int(random.integers(2, 24)), int(random.integers(2, size[1] - 52))
            boxes.append([left, top, left + height * 2 // 5, top + height])
            image[top : top + height, left : boxes[-1][2]] = random.integers(0, 70, 3)
        yield image, np.array(boxes, dtype=float).reshape(-1, 4)


def save(path, image):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(cv2.imencode(path.suffix, image[..., ::-1])[1].tobytes())


def write_yolo(folder, pictures, part="train"):
    (folder / "labels" / part).mkdir(parents=True, exist_ok=True)
    for index, (image, boxes) in enumerate(pictures, 1):
        save(folder / "images" / part / f"{index}.png", image)
        shares = np.hstack([(boxes[:, :2] + boxes[:, 2:]) / 2, boxes[:, 2:] - boxes[:, :2]]) / (image.shape[1::-1] * 2)
        rows = "".join(f"0 {' '.join(map(str, row))}\n" for row in shares)
        (folder / "labels" / part / f"{index}.txt").write_text(rows)
    return folder


def write_coco(folder, pictures):
    content = {"categories": [{"id": 3, "name": "car"}, {"id": 7, "name": "Person"}], "images": [], "annotations": []}
    for index, (image, boxes) in enumerate(pictures, 1):
        save(folder / "train" / f"{index}.png", image)
        size = {"width": image.shape[1], "height": len(image)}
        content["images"].append({"id": index, "file_name": f"{index}.png", **size})
        for box in np.hstack([boxes[:, :2], boxes[:, 2:] - boxes[:, :2]]).tolist():
            content["annotations"].append({"image_id": index, "category_id": 7, "bbox": box})
    path = folder / "annotations" / "instances_train.json"
    path.parent.mkdir()
    path.write_text(json.dumps(content, indent=1))
    return path


def write_sequence(folder, pictures, fps=5):
    rows = []
    for index, (image, boxes) in enumerate(pictures, 1):
        save(folder / "img1" / f"{index:06}.png", image)
        rows += [f"{index},{i + 1},{x},{y},{r - x},{b - y},1,1,1\n" for i, (x, y, r, b) in enumerate(boxes)]
    (folder / "gt").mkdir()
    (folder / "gt/gt.txt").write_text("".join(rows))
    (folder / "seqinfo.ini").write_text(f"[Sequence]\nframeRate={fps}\n")
    return folder
