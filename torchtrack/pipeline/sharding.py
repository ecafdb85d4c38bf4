"""Share sources out among the processes that `torchrun` starts. They never talk to each other."""

import os
from typing import Any, NamedTuple

import torch

from torchtrack.errors import InputError

_LARGEST_BATCH = 64  # each source has a decoder and open files
_BATCHES_ON_A_CPU = 8


class Shard(NamedTuple):
    """One of the `processes`."""

    rank: int = 0
    processes: int = 1
    local_rank: int = 0  # on its machine
    restarted: bool = False  # by torchrun, after a failure

    @classmethod
    def from_environment(cls) -> "Shard":
        """Return the place that a launcher has given this process, or else the only one."""
        if "RANK" not in os.environ or "WORLD_SIZE" not in os.environ:
            return cls()
        given = [os.environ.get(name, "0") for name in ("RANK", "WORLD_SIZE", "LOCAL_RANK")]
        if not all(map(str.isdecimal, given)) or int(given[0]) >= int(given[1]):
            raise InputError(f"RANK must be a whole number below WORLD_SIZE, but they are {given[0]} and {given[1]}")
        rank, count, local_rank = map(int, given)
        return cls(rank, count, local_rank, os.environ.get("TORCHELASTIC_RESTART_COUNT", "0") != "0")

    def again(self, resume: bool, overwrite: bool) -> dict[str, Any]:
        """After a restart, the earlier results are this job's own."""
        return {"resume": resume or self.restarted, "overwrite": overwrite and not self.restarted}

    def own_device(self, device: torch.device) -> torch.device:
        """Give each process on a machine a GPU of its own, unless one is named."""
        if device.type != "cuda" or device.index is not None:
            return device
        return torch.device("cuda", self.local_rank % torch.cuda.device_count())

    def batches(self, sources: int, size: int | None, device: torch.device) -> list[range]:
        """Cut the sources into batches of a `size`, and return this process's.

        A source's last decimals depend on its batch. On a CPU, where large batches gain little, the cut therefore does
        not depend on the number of processes, as long as each gets a batch.
        """
        if size is None:
            usual = max(1, sources // _BATCHES_ON_A_CPU) if device.type == "cpu" else sources
            size = min(usual, _LARGEST_BATCH, -(-sources // self.processes))
        elif size < 1:
            raise InputError(f"batch must be 1 or more, not {size}")
        cut = [range(start, min(start + size, sources)) for start in range(0, sources, size)]
        return cut[self.rank :: self.processes]
