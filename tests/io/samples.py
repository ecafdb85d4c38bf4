"""A small clean file for each reader, and what the reader makes of it as plain values."""

import json
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tests.pictures import save
from torchtrack.cli.main import _parse
from torchtrack.io import Source, read_camera, read_detections, read_tracks
from torchtrack.io.ground import read_ground
from torchtrack.io.labels import read_labels
from torchtrack.io.rig import read_rig
from torchtrack.io.sequence import read_sequence_info
from torchtrack.io.starts import with_starts
from torchtrack.io.walks import read_walks


class Sample(NamedTuple):
    name: str
    text: str
    reader: Callable
    header: str = ""  # of a table


def plain(fields):
    return [(np.round(np.asarray(field, dtype=float), 4) + 0).tolist() for field in fields]


def camera(path):
    return plain(read_camera(path, size=(1920, 1080)))


def rig(path):
    found = read_rig(path)
    return found.area, found.fps, [(one.source.name, one.offset, plain(one.camera)) for one in found.cameras]


def labels(path):
    images = read_labels(path, path.parent).train
    return [(image.size, [sorted(boxes) for boxes in plain([image.people, image.ignored])]) for image in images]


def starts(path):
    return plain(with_starts(Source("street", path, 25, 100, (1920, 1080)), path).detections)


def config(path):
    return _parse(["track", "street.mp4", "--config", str(path)])[1]


DETECTIONS = "1,-1,1010.5,20,30,60.25,0.9\n1,-1,100,20,30,40,0.5\n3,-1,12,-21,30,40,0.75\n"
TRUTH = "1,4,1010.5,20,30,60,1,1,0.5\n1,7,100,20,30,40,0,7,1\n3,4,1012,21,30,60,1,1,0.25\n"
PLACES = "1,4,-1.25,2\n1,7,3,4.5\n2,4,-1.2,2.05\n2,7,3.05,4.5\n"
POINTS = "821.5,799,2,2\n1323,512,10,2\n1028,458.25,10,6\n467,648,2,6\n"
LENS = """version: 1
units: m
size: [1920, 1080]
camera_matrix: [[1250, 0, 960], [0, 1250, 540], [0, 0, 1]]
distortion: [-0.1, 0.02, 0, 0]
rotation: [1.9, 0.4, -0.3]
translation: [-0.5, 2.1, 6.4]
"""
OPENCV = """<?xml version="1.0"?>
<opencv_storage>
<camera_matrix type_id="opencv-matrix"><rows>3</rows><cols>3</cols>
<data>1250. 0. 960. 0. 1250. 540.
  0. 0. 1.</data></camera_matrix>
<rvec>1.9 0.4 -0.3</rvec>
<tvec>-50 210 640</tvec>
</opencv_storage>
"""
TSAI = """<?xml version="1.0" encoding="UTF-8"?>
<Camera name="door">
<Geometry width="1920" height="1080" dpx="0.005" dpy="0.005"/>
<Intrinsic focal="6.25" kappa1="0.002" cx="960" cy="540" sx="1"/>
<Extrinsic tx="-500" ty="2100" tz="6400" rx="1.9" ry="0.4" rz="-0.1"/>
</Camera>
"""
RIG = """units: m
fps: 12.5
area: [0, 0, 12, 8.5]
cameras:
  - {name: east, detections: boxes.txt, calibration: lens.yaml, size: [1920, 1080]}
  - name: côté
    detections: boxes.txt
    calibration: [lens.yaml]
    offset: 1.5
"""
COCO = {
    "images": [{"id": 1, "file_name": "images/1.png", "width": 40, "height": 20}],
    "categories": [{"id": 1, "name": "person"}],
    "annotations": [{"image_id": 1, "category_id": 1, "bbox": [2.5, 3, 5, 12], "iscrowd": 0}],
}
YOLO = "0,0.5,0.5,0.25,0.75\n1,0.2,0.3,0.1,0.1\n0,0.125,0.75,0.1,0.3\n"
CONFIG = "out: runs\nfps: 12.5\noffline: true\ntracker_settings:\n  max_unseen: 2.5\n"
SEQINFO = "[Sequence]\nimDir=img1\nframeRate=7.5\nseqLength=1500\nimWidth=1920\nimHeight=1080\n"
BOX = "frame id left top width height"

READERS = {
    "detections": Sample("det.txt", DETECTIONS, lambda path: plain(read_detections(path)), f"{BOX} score"),
    "truth": Sample("gt.txt", TRUTH, lambda path: plain(read_tracks(path)), f"{BOX} flag class visibility"),
    "starts": Sample("starts.txt", TRUTH, starts, f"{BOX} flag class visibility"),
    "ground": Sample("truth.csv", PLACES, lambda path: plain(read_ground(path)), "frame id x y"),
    "walks": Sample("walks.txt", PLACES, lambda path: plain(read_walks(path)), "frame id x y"),
    "points": Sample("points.csv", POINTS, camera, "u v x y"),
    "yolo": Sample("labels/1.txt", YOLO, lambda path: labels(path.parents[1]), "class x y width height"),
    "yolo description": Sample("data.yaml", "path: .\ntrain: images\nnames:\n  0: car\n  1: person\n", labels),
    "coco": Sample("coco.json", json.dumps(COCO, indent=1) + "\n", labels),
    "seqinfo": Sample("seqinfo.ini", SEQINFO, lambda path: read_sequence_info(path.parent)),
    "calibration": Sample("camera.yaml", LENS, camera),
    "opencv": Sample("opencv.xml", OPENCV, camera),
    "tsai": Sample("tsai.xml", TSAI, camera),
    "rig": Sample("rig.yaml", RIG, rig),
    "config": Sample("config.yaml", CONFIG, config),
}
TABLES = [kind for kind, sample in READERS.items() if sample.header]


def read(kind, folder, content=None):
    """Read the sample of this `kind`, or `content` in its place, among the files that it names."""
    folder, sample = folder / "données 1", READERS[kind]
    if not folder.exists():
        save(folder / "images/1.png", np.zeros((20, 40, 3), np.uint8))
        (folder / "labels").mkdir()
        for name, text in {"labels/1.txt": YOLO, "boxes.txt": DETECTIONS, "lens.yaml": LENS}.items():
            (folder / name).write_text(text)
    (folder / sample.name).write_bytes(sample.text.encode() if content is None else content)
    return sample.reader(folder / sample.name)
