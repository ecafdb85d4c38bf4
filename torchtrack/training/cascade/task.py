"""The cascade under Lightning: a training step mines false windows and boosts one stage on them."""

from collections.abc import Sequence
from typing import Any

import torch
from torch.utils.data import DataLoader

from torchtrack.detectors.cascade.detector import CascadeDetector, Stage
from torchtrack.io.checkpoints import Checkpoint
from torchtrack.metrics.detection import Verdicts, judge_detections
from torchtrack.training.cascade.mining import Miner, grid_of
from torchtrack.training.cascade.sheets import Footage
from torchtrack.training.cascade.stages import boost_stage
from torchtrack.training.detection.judging import Judged, fit_calibration, recalibrated
from torchtrack.training.fit import Task

_MOST_ROUNDS = 24  # of a stage. The first ones are short, as most windows meet no others
_LEAST_FALSE = 20


class CascadeTask(Task):
    """Add stages to the `miner`'s detector, each from about so many `samples` of either class."""

    monitor = "val/AP"

    def __init__(self, miner: Miner, validation: Sequence[Footage], samples: int, seed: int) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.detector, self.miner, self.validation = miner.detector, miner, validation
        self.samples, self.seed, self.batch_size, self.epoch_length = samples, seed, 1, 1
        self.judged: dict[int, Judged] = {}  # of the latest validation
        self.detector.min_score = 0.005  # AP counts the weakest boxes too

    def checkpoint(self) -> Checkpoint:
        return Checkpoint.of(self.detector, **self.detector.arguments())

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.detector.stages = CascadeDetector(**checkpoint["torchtrack"]["settings"]).stages

    def configure_optimizers(self) -> None:
        return None

    def on_train_batch_start(self, batch: Any, batch_idx: int) -> None:
        """There is no learning rate to set."""

    def train_dataloader(self) -> DataLoader[int]:
        return DataLoader(_Itself(), batch_size=None, sampler=self.batch_seeds())

    def val_dataloader(self) -> DataLoader[int]:
        return DataLoader(_Itself(), batch_size=None, sampler=range(len(self.validation)))

    @torch.no_grad()
    def training_step(self, seed: int) -> None:
        random, stages = torch.Generator().manual_seed(seed), self.detector.stages
        if not len(stages):
            self.detector.refinement = self.miner.fit_refinement(self.samples, random)
        samples = self.miner.draw(self.samples, random)
        if (~samples.positive).sum() < _LEAST_FALSE and len(stages):
            self.trainer.should_stop = True
        else:
            scores = samples.lattices.new_zeros(len(samples.positive))
            for stage in stages:
                assert isinstance(stage, Stage)
                scores += stage.classifier(samples.pair_roots(stage.rectangles))
            rounds = min(4 + 2 * len(stages), _MOST_ROUNDS)
            stages.append(boost_stage(samples, scores, rounds, len(stages), random))
        self.log("train/false_windows", self.miner.false_windows / len(self.miner.sheets))
        self.optimizers().step()  # type: ignore[union-attr]  # which is how Lightning counts steps

    def on_validation_epoch_start(self) -> None:
        self.judged = {}
        self.detector.score_scale.copy_(torch.tensor([1.0, 0.0]))

    def validation_step(self, index: int) -> None:
        image, sheets = self.validation[index]
        found = []
        for sheet in sheets:
            integral = sheet.integral(self.device)
            boxes, votes = self.detector.classify(integral, grid_of(sheet, self.device).moving(integral))
            found.append((boxes * sheet.zoom.to(boxes), votes))
        merged = self.detector.merge(*(torch.cat(parts) for parts in zip(*found)))
        rows, scores = (part.double().numpy(force=True) for part in merged)
        self.judged[index] = Judged(rows, scores, judge_detections(rows, scores, image.people, image.ignored))

    def on_validation_epoch_end(self) -> None:
        verdicts = Verdicts.join([one.verdicts for one in self.judged.values()])
        slope, offset = fit_calibration(verdicts)
        self.detector.score_scale.copy_(torch.tensor([slope, offset]))
        for index, one in self.judged.items():
            self.judged[index] = one._replace(scores=recalibrated(one.scores, slope, offset))
        figures = verdicts._replace(scores=recalibrated(verdicts.scores, slope, offset)).figures()
        self.log_dict({f"val/{name}": value for name, value in figures.items()})


class _Itself(torch.utils.data.Dataset[int]):
    def __getitem__(self, index: int) -> int:
        return index
