import gc
import os

import pytest
import torch
from hypothesis import settings

from torchtrack.simulation import Scenario, simulate

settings.register_profile("quick", max_examples=40, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")
# The tests' tensors are small, and a second thread only waits for the first.
torch.set_num_threads(1)
os.environ["OMP_NUM_THREADS"] = "1"
gc.set_threshold(200_000)  # exporting makes millions of objects, and the collector would take a third of its time
# These go first, so that no process is left with a long file at the end.
SLOW_FILES = ("contract", "parts", "long_runs", "speedups", "rigs", "fusion", "train_detector", "live", "commands")


def pytest_collection_modifyitems(items):
    order = {f"test_{name}": place for place, name in enumerate(SLOW_FILES)}
    items.sort(key=lambda item: order.get(item.path.stem, len(order)))


@pytest.fixture(autouse=True)
def _seed():
    torch.manual_seed(0)


@pytest.fixture(scope="session")
def scene(tmp_path_factory):
    """A short simulated sequence folder."""
    folder = tmp_path_factory.mktemp("scenes") / "plaza"
    simulate(folder, Scenario(people=5, seconds=5, fps=12, size=(320, 240), seed=1))
    return folder


@pytest.fixture(scope="session")
def room(tmp_path_factory):
    """A simulated rig of four cameras around three people."""
    folder = tmp_path_factory.mktemp("rigs") / "room"
    simulate(folder, Scenario(cameras=4, people=3, seconds=7, fps=10, size=(320, 240), floor=(5, 6), seed=2))
    return folder
