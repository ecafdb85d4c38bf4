"""Every stage, with a way to make its input: `inputs(batch, count)`, where `count` is that of the detections."""

from collections.abc import Callable
from dataclasses import dataclass, field

import torch

from tests.helpers import random_boxes, texture
from torchtrack import features, filters, geometry, trackers
from torchtrack.geometry.boxes import to_planes

SLOTS = 6


@dataclass
class Stage:
    make: Callable
    inputs: Callable
    exempt: dict = field(default_factory=dict)  # from the name of a check to the reason


def kalman(coupled):
    def make():
        return filters.KalmanFilter([1.0, 0.5], [2.0, 3.0], [0.1, 0.2], [0.3, 0.1], [1.0, 0.7], coupled)

    def inputs(batch, count):
        filter_, scale = make(), torch.rand(batch, 2, count) + 0.5
        noise = filter_._diagonal(torch.rand(batch, 2, count) + 0.1)
        everyone = torch.ones(batch, 1, count, dtype=torch.bool)
        belief = filter_.restart(filter_.init_state(batch, count), everyone, torch.randn_like(scale), noise, scale)
        belief = belief._replace(velocity=torch.randn_like(scale))
        return belief, torch.rand(batch, 1, 1) + 0.1, scale, torch.randn_like(scale), noise

    return Stage(make, inputs, {"parameters": "start_variance acts in restart; FusionTracker's case covers it"})


def camera_motion_inputs(batch, count):
    wide = torch.stack([texture(24, 40, seed)[:1] for seed in range(batch)])
    size = torch.tensor([[320.0, 240.0]]).repeat(batch, 1)
    return wide[..., 1:33].clone(), wide[..., :32].clone(), size, random_boxes(batch, count)


def life_cycle_inputs(batch, count):
    slots = trackers.SlotLifeCycle().init_state(batch, SLOTS)
    ids = torch.tensor([1, 2, 0, 0, 0, 0]).expand(batch, 1, -1).clone()
    evidence = torch.tensor([30.0, 3, -0.5, -0.7, 0.1, 0.1]) + torch.rand(batch, 1, SLOTS) / 10
    free = torch.arange(SLOTS).expand(batch, 1, -1) > 3
    slots = slots._replace(free=free, confirmed=ids > 0, ids=ids, evidence=evidence, last_id=slots.last_id + 2)
    detected = torch.tensor([True, False, True, False, True, False]).expand(batch, 1, -1) & (count > 0)
    return slots, torch.rand(batch, 1, 1) / 100 + 0.01, detected, torch.rand(batch, 1, SLOTS)


def quality_inputs(batch, count):
    stage, dt = trackers.DetectionQuality(), torch.rand(batch, 1, 1)
    scene, _ = stage(stage.init_state(batch), to_planes(random_boxes(batch, 5)), torch.rand(batch, 1, 5), dt)
    return scene, to_planes(random_boxes(batch, count, extent=60)), 0.1 + 0.8 * torch.rand(batch, 1, count), dt


def unit_vectors(*shape):
    return torch.nn.functional.normalize(torch.randn(*shape), dim=-1)


def appearance_inputs(batch, count):
    looks = trackers.AppearanceMemory().init_state(batch, SLOTS, 4)
    similarities = torch.tensor([[9.0, 10], [5, 10]]) + torch.rand(batch, 2, 2)
    looks = looks._replace(templates=unit_vectors(batch, SLOTS, 4), similarities=similarities)
    pairs = torch.rand(batch, count, SLOTS) / SLOTS
    return looks, unit_vectors(batch, count, 4), pairs, torch.rand(batch, count, 1), torch.rand(batch, 1, 1)


def consensus_inputs(batch, count):
    pan = trackers.ConsensusShift().init_state(batch)._make(torch.rand(2, batch, 4, 1).unbind())
    offsets, variance = torch.randn(batch, 4, count, SLOTS), torch.rand(batch, 4, SLOTS) + 1
    voters, scale = torch.rand(batch, 1, SLOTS) > 0.3, torch.rand(batch, 4, 1) * 1e3
    return pan, offsets, variance, voters, -torch.rand(batch, count, 1), scale, torch.rand(batch, 1, 1) + 0.1


def fusion_inputs(batch, count):
    """Return a state in the middle of a scene, and a frame with people found, missed and new."""
    tracker, dt = trackers.FusionTracker(), 0.03 + torch.rand(batch) / 50
    people = torch.tensor(
        [[0.0, 0, 40, 100], [25, 8, 65, 110], [200, 30, 250, 150], [45, 0, 85, 95], [300, 0, 330, 80]]
    )
    looks = unit_vectors(batch, 5, 4)
    motion = torch.eye(2, 3) + torch.randn(batch, 2, 3) / 1000

    def observe(who, scores):
        boxes = people[who] + torch.randn(batch, len(who), 4)
        embeddings = torch.nn.functional.normalize(looks[:, who] + torch.randn(batch, len(who), 4) / 10, dim=2)
        return trackers.Observation(
            boxes, torch.tensor(scores) - torch.rand(batch, len(who)) / 50, dt, embeddings, motion
        )

    state = tracker.init_state(batch, SLOTS, 4)
    for _ in range(3):
        state, _ = tracker(state, observe([0, 1, 2], [0.9, 0.8, 0.85]))
    state, _ = tracker(state, observe([0, 1, 2, 4], [0.9, 0.8, 0.85, 0.63]))  # a track that is not confirmed yet
    state.slots.evidence[..., 2] += 30  # and one that is at the limit
    return state, observe([1, 2, 3, 3][:count], [0.8, 0.7, 0.9, 0.2][:count])


STAGES = {
    "BoxOverlap": Stage(
        geometry.BoxOverlap,
        lambda batch, count: (random_boxes(batch, 3, extent=40), random_boxes(batch, count, extent=40)),
    ),
    "Occlusion": Stage(
        geometry.Occlusion,
        lambda batch, count: (
            to_planes(random_boxes(batch, 3, extent=40)),
            to_planes(random_boxes(batch, count, extent=40)),
            torch.rand(batch, 1, count) / 4,
        ),
    ),
    "ColourDescriptor": Stage(
        lambda: features.ColourDescriptor(bands=2, bins=3),
        lambda batch, count: (torch.rand(batch, 3, 10, 12), random_boxes(batch, count) / 25),
    ),
    "CameraMotion": Stage(lambda: features.CameraMotion(levels=2, iterations=2), camera_motion_inputs),
    "KalmanFilter": kalman(coupled=False),
    "KalmanFilter-coupled": kalman(coupled=True),
    "Assignment": Stage(filters.Assignment, lambda batch, count: (2 * torch.randn(batch, count, SLOTS),)),
    "SlotLifeCycle": Stage(trackers.SlotLifeCycle, life_cycle_inputs),
    "DetectionQuality": Stage(trackers.DetectionQuality, quality_inputs),
    "AppearanceMemory": Stage(trackers.AppearanceMemory, appearance_inputs),
    "ConsensusShift": Stage(trackers.ConsensusShift, consensus_inputs),
    "FusionTracker": Stage(trackers.FusionTracker, fusion_inputs),
}

NOT_STAGES = {
    "Detector": "abstract",
    "HuggingFaceDetector": "an adapter around a pretrained network",
    "TorchvisionDetector": "an adapter around a pretrained network",
}
