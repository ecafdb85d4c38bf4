"""Random numbers as a pure function of a counter, which a step carries in its state.

A `torch.Generator` cannot be exported, and would tie each stream's numbers to its place in the batch.
"""

import torch
from torch import Tensor


def _mix(values: Tensor) -> Tensor:
    """Scramble the low 32 bits. The multipliers are under 2 ** 31, so that nothing overflows."""
    values = values & 0xFFFFFFFF
    values = (values ^ (values >> 16)) * 0x21F0AAAD & 0xFFFFFFFF
    values = (values ^ (values >> 15)) * 0x735A2D97 & 0xFFFFFFFF
    return values ^ (values >> 15)


def uniform(counter: Tensor, purpose: int, like: Tensor) -> Tensor:
    """Return numbers in (0, 1) in the shape and dtype of `like` (B, ...), for each stream's `counter` (B,).

    Each `purpose` gives other numbers. A larger second dimension only adds more, so growing the slots changes nothing.
    """
    index = torch.arange(like[0].numel(), device=like.device)
    bits = _mix(_mix(index) ^ _mix(_mix(counter) + purpose).unsqueeze(1)) >> 9
    return ((bits.to(like.dtype) + 0.5) / 8388608.0).view(like.shape)


def normal(counter: Tensor, purpose: int, like: Tensor) -> Tensor:
    """As `uniform`, for the standard normal distribution."""
    return 2.0**0.5 * torch.erfinv(2 * uniform(counter, purpose, like) - 1)
