"""The shared stages, `fusion` and `occupancy`. In `inputs(batch, count)`, `count` is that of the detections."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import torch

from tests.helpers import random_boxes, room_cameras, texture
from torchtrack import features, fields, filters, geometry, trackers
from torchtrack.features.motion_edges import Background
from torchtrack.geometry.boxes import to_planes
from torchtrack.geometry.standing import person_boxes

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


def rigs(batch):
    """Return cameras (batch, 3) with lenses that distort, all of them different."""
    cameras = geometry.stack_cameras([geometry.stack_cameras(room_cameras(3))] * batch)
    cameras = geometry.Camera(*(field.float() for field in cameras))
    return cameras._replace(focal=cameras.focal + torch.rand(batch, 3, 2), distortion=torch.rand(batch, 3, 8) / 100)


def people_in_the_room(*shape):
    return torch.rand(*shape, 3) * torch.tensor([3, 4, 0.2]) + torch.tensor([1, 1, 1.6])


def footing_inputs(batch, count):
    cameras = rigs(batch)
    boxes = person_boxes(cameras, people_in_the_room(batch, 3, count))[0] + torch.randn(batch, 3, count, 4)
    return cameras, boxes, 1.7 + torch.rand(batch, 1) / 10


def grouping_inputs(batch, count):
    def gaussians(places):
        return torch.cat(
            [places, torch.tensor([[0.05], [0.01], [0.08]]).expand(*places.shape[:-2], 3, places.size(-1))], -2
        )

    places = 4 * torch.rand(batch, 2, 4)
    footings = gaussians(places[:, None, :, :count] + torch.randn(batch, 3, 2, count) / 5)
    return footings, torch.randn(batch, 3, count), gaussians(places[..., :2]), -torch.rand(batch, 2)


def gallery_inputs(batch, count):
    slots, templates = life_cycle_inputs(batch, count)[0], unit_vectors(batch, SLOTS, 4)
    ids = torch.tensor([[4], [0], [0], [3]]).repeat(batch, 1, 1)
    portraits = trackers.Gallery(places=4).init_state(templates)._make([ids, unit_vectors(batch, 4, 4), 5.0 * ids])
    return (
        portraits,
        slots,
        torch.rand(batch, 1, SLOTS),
        templates,
        torch.randn(batch, 4, SLOTS),
        torch.rand(batch, 1, 1),
    )


def floor_inputs(batch, count):
    """Return a state in the middle of a scene, and a moment with people found, missed, doubled and new."""
    tracker, cameras, dt = trackers.FloorFusionTracker(), rigs(batch), 0.1 + torch.rand(batch) / 50
    people = torch.tensor([[1, 1, 1.7], [2.5, 3, 1.8], [3, 3.4, 1.6], [4, 1.5, 1.7], [1, 4.5, 1.7]])
    looks = unit_vectors(batch, 1, 5, 4)

    def observe(who, scores):
        boxes = person_boxes(cameras, people[who].expand(batch, 3, -1, -1))[0] + torch.randn(batch, 3, len(who), 4)
        embeddings = torch.nn.functional.normalize(looks[:, :, who] + torch.randn(batch, 3, len(who), 4) / 10, dim=3)
        scores = torch.tensor(scores) - torch.rand(batch, 3, len(who)) / 50
        scores[:, 1:] *= 1 - 0.98 * (torch.tensor(who) == 2) * (3 in who)  # at last only one camera is sure of this one
        return trackers.RigObservation(cameras, torch.ones(batch, 3, dtype=torch.bool), boxes, scores, dt, embeddings)

    state = tracker.init_state(batch, 3, 8, 4)
    for _ in range(3):
        state, _ = tracker(state, observe([0, 1, 2], [0.9, 0.8, 0.85]))
    state, _ = tracker(state, observe([0, 1, 2, 4], [0.9, 0.8, 0.85, 0.55]))
    x, y = state.belief.position.split(1, 1)
    fresh = y > 4  # not confirmed yet; and the one at x = 2.5 is at the limit of evidence
    evidence = torch.where(fresh, -0.1, state.slots.evidence + 30 * ((x - 2.5).abs() < 0.25))
    confirmed, unseen = state.slots.confirmed & ~fresh, state.slots.unseen + 0.1
    state = state._replace(slots=state.slots._replace(confirmed=confirmed, evidence=evidence, unseen=unseen))
    return state, observe([1, 2, 3, 3][:count], [0.8, 0.5, 0.9, 0.2][:count])


def smooth_maps(*shape):
    """Return maps (..., 24, 32) in [0, 1] that vary slowly."""
    coarse = torch.rand(math.prod(shape), 1, 6, 8)
    return torch.nn.functional.interpolate(coarse, (24, 32), mode="bilinear").view(*shape, 24, 32)


def motion_edge_inputs(batch, count):
    images = smooth_maps(batch, 3)
    return Background(images + smooth_maps(batch, 3) / 5 * (count > 0), torch.ones(batch, 1, 1, 1)), images


def room(batch):
    return torch.tensor([0.0, 0, 5, 6]) + torch.rand(batch, 4) / 10


def particle_inputs(batch, count):
    particles = filters.Particles(torch.randn(batch, count, 8, 2), torch.randn(batch, count, 8).log_softmax(2))
    return particles, torch.randn(batch, count, 8), torch.rand(batch, count)


def likelihood_inputs(batch, count):
    bodies = torch.cat([people_in_the_room(batch, count, 5), torch.ones(batch, count, 5, 1)], 3)
    maps = smooth_maps(batch, 3, 5).split([3, 1, 1], 2)
    samples = trackers.BodyLikelihood().sample(rigs(batch), torch.ones(batch, 3, dtype=torch.bool), bodies, *maps)
    return samples, smooth_maps(batch, 3, count, 2), torch.rand(batch, 3, 3, count, 3), torch.rand(batch, 3, count, 3)


def small_occupancy_tracker():
    tracker = trackers.OccupancyTracker(particles=6, rows=24, columns=32)
    tracker.occupancy = fields.OccupancyMap(cells=24, edge_pixels=20)
    tracker.mode_bias.data.fill_(-1.5)  # so that faint maps start tracks,
    tracker.mode_weight.data.fill_(0.01)  # and none at the limit of a newcomer's evidence
    return tracker


def occupancy_inputs(batch, count):
    tracker, cameras, background = small_occupancy_tracker(), rigs(batch), smooth_maps(batch, 3, 3)

    def observe(change):
        images = background + change * smooth_maps(batch, 3, 3).square()
        return trackers.RigFrames(
            cameras, torch.ones(batch, 3, dtype=torch.bool), images, 0.02 + torch.rand(batch) / 50
        )

    state = tracker.init_state(cameras, 10)
    state = state._replace(area=room(batch))
    for change in (0, 0.4):
        state, _ = tracker(state, observe(change))
    # Three are sure: two stand side by side, and one has strayed, as has one that is not sure.
    confirmed = ~state.slots.free & (torch.arange(10) < 3)
    slots = state.slots._replace(
        free=state.slots.free & (torch.arange(10) > 3),
        confirmed=confirmed,
        evidence=30.0 * (torch.arange(10) < 2) - torch.rand(batch, 1, 10),
    )
    state.particles.states[:, 1] = state.particles.states[:, 0] + 0.1
    state.particles.states[:, 2:4, :, 0] += 6
    state = state._replace(slots=slots, presence=torch.rand_like(state.presence), known=torch.rand_like(state.known))
    return state, observe(0.4 * (count > 0))


STAGES = {
    "Projection": Stage(geometry.Projection, lambda batch, count: (rigs(batch), people_in_the_room(batch, 3, count))),
    "BackProjection": Stage(
        geometry.BackProjection,
        lambda batch, count: (
            rigs(batch),
            120 + 100 * torch.rand(batch, 3, count, 2),
            torch.rand(batch, 3, count, 2, 2),
        ),
    ),
    "BoxFooting": Stage(geometry.BoxFooting, footing_inputs),
    "BodyLocus": Stage(
        geometry.BodyLocus,
        lambda batch, count: (3 + torch.rand(batch, count, 3), torch.rand(batch, count, 3) - 1.5),
    ),
    "SusanEdges": Stage(features.SusanEdges, lambda batch, count: (smooth_maps(batch, 3) * count / 4,)),
    "MotionEdges": Stage(features.MotionEdges, motion_edge_inputs),
    "OccupancyMap": Stage(
        lambda: fields.OccupancyMap(cells=24, edge_pixels=20),
        lambda batch, count: (rigs(batch), room(batch), smooth_maps(batch, 3), smooth_maps(batch, 3) * count / 4),
    ),
    "Peaks": Stage(
        lambda: fields.Peaks(count=2), lambda batch, count: (torch.rand(batch, 24, 32) * count, room(batch))
    ),
    "ParticleFilter": Stage(filters.ParticleFilter, particle_inputs),
    "ViewGrouping": Stage(lambda: trackers.ViewGrouping(newcomers=4), grouping_inputs),
    "Gallery": Stage(lambda: trackers.Gallery(places=4), gallery_inputs),
    "FloorFusionTracker": Stage(trackers.FloorFusionTracker, floor_inputs),
    "BodyLikelihood": Stage(trackers.BodyLikelihood, likelihood_inputs),
    "OccupancyTracker": Stage(small_occupancy_tracker, occupancy_inputs),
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
    "FrameStep": "abstract",
    "HuggingFaceDetector": "an adapter around a pretrained network",
    "NetworkEmbedder": "an adapter around a pretrained network",
    "TorchvisionDetector": "an adapter around a pretrained network",
}
