"""Hidden Markov models (Rabiner 1989): N models of S states each, on B sequences of T steps for each model.

Everything is in logarithms, so nothing underflows. The recursions put the models last, (S, S, B, N): a few states
are too few to vectorise over.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from torchtrack.tensors import exportable


@exportable
class Posterior(NamedTuple):
    log_likelihood: Tensor  # (B, N)
    states: Tensor  # (B, N, T, S) the probability of each state; 0 beyond a sequence's end
    transitions: Tensor  # (B, N, S, S) how often each transition is expected to have been taken


class Statistics(NamedTuple):
    """What an EM step needs of some sequences. Those of further sequences add to them, field by field."""

    log_likelihood: Tensor  # (N,)
    starts: Tensor  # (N, S)
    transitions: Tensor  # (N, S, S)
    emission: Tensor  # (N, S, ...)


def safe_log(probabilities: Tensor) -> Tensor:
    """Return logarithms in which 0 becomes very low but finite, as infinities would make gradients NaN."""
    impossible = probabilities <= 0
    return probabilities.masked_fill(impossible, 1.0).log().masked_fill(impossible, -1e30)


class HiddenMarkovModel(nn.Module):
    """A batch of independent hidden Markov models. Calling it runs the forward-backward algorithm.

    Args:
        emission: Maps observations (B, N, T, D) to log-densities (B, N, T, S). For EM it also has `statistics` and
            `maximise`, as `GaussianEmission` has.
        start: (N, S) the probability of each first state.
        transitions: (N, S, S) from the row's state to the column's. One that is 0 stays so.

    >>> from torchtrack.models.emissions import GaussianEmission
    >>> emission = GaussianEmission(torch.tensor([[[0.0], [5.0]]]), torch.ones(1, 2, 1, 1))
    >>> model = HiddenMarkovModel(emission, torch.full((1, 2), 0.5), torch.full((1, 2, 2), 0.5))
    >>> model.viterbi(torch.tensor([0.1, 4.0, 6.0]).view(1, 1, 3, 1))[0]
    tensor([[[0, 1, 1]]])
    """

    def __init__(self, emission: nn.Module, start: Tensor, transitions: Tensor) -> None:
        super().__init__()
        self.emission = emission
        self.start_logits = nn.Parameter(safe_log(start))
        self.transition_logits = nn.Parameter(safe_log(transitions))

    @torch.jit.export
    def start(self) -> Tensor:
        return self.start_logits.softmax(1)

    @torch.jit.export
    def transitions(self) -> Tensor:
        return self.transition_logits.softmax(2)

    def forward(self, observations: Tensor, lengths: Tensor | None = None) -> Posterior:
        """Infer the states behind `observations` (B, N, T, D), T > 0, which are padding beyond `lengths` (B, N)."""
        evidence, present = self._evidence(observations, lengths)
        moves = self._log_transitions()
        predicted, filtered, log_likelihood = self._filter(evidence, present, moves)
        smoothed, counts = [filtered[-1].exp()], torch.zeros_like(moves + filtered[0])
        for step in range(len(filtered) - 1, 0, -1):
            # Given a state, the one before it no longer depends on what was seen later.
            pairs = (filtered[step - 1].unsqueeze(1) + moves - predicted[step]).exp() * smoothed[-1]
            smoothed.append(pairs.sum(1))
            counts = counts + pairs * present[step]
        states = torch.stack(smoothed).flip(0) * present
        return Posterior(log_likelihood, states.permute(2, 3, 0, 1), counts.permute(2, 3, 0, 1))

    @torch.jit.export
    def log_likelihood(self, observations: Tensor, lengths: Tensor | None = None) -> Tensor:
        """Return (B, N), from the forward pass alone."""
        evidence, present = self._evidence(observations, lengths)
        return self._filter(evidence, present, self._log_transitions())[2]

    @torch.jit.export
    def viterbi(self, observations: Tensor, lengths: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """Return the likeliest states (B, N, T), -1 in the padding, and their joint log-probability (B, N)."""
        evidence, present = self._evidence(observations, lengths)
        moves, best = self._log_transitions(), self._log_start() + evidence[0]
        origins: list[Tensor] = []
        for step in range(1, evidence.size(0)):
            arrival, origin = (best.unsqueeze(1) + moves).max(0)
            best = torch.where(present[step], arrival + evidence[step], best)
            origins.append(origin)
        score, state = best.max(0, keepdim=True)
        path = [state]
        for step in range(len(origins), 0, -1):
            path.append(torch.where(present[step], origins[step - 1].gather(0, path[-1]), path[-1]))
        return torch.stack(path).flip(0).masked_fill(~present, -1).squeeze(1).permute(1, 2, 0), score.squeeze(0)

    @torch.jit.export
    def predict(self, expected: Tensor, observation: Tensor) -> Tensor:
        """Go online: from the states' probabilities (B, N, S) before an `observation` (B, N, D), to the next step's.

        The first step's are `start()`.
        """
        evidence = self.emission(observation.unsqueeze(2)).squeeze(2)
        filtered = (safe_log(expected) + evidence).softmax(2)
        return (filtered.unsqueeze(3) * self.transitions()).sum(2)

    @torch.no_grad()
    def expect(self, observations: Tensor, lengths: Tensor | None = None) -> Statistics:
        """Take the first half of a Baum-Welch step."""
        log_likelihood, states, transitions = self(observations, lengths)
        emission = self.emission.statistics(_without_padding(observations, lengths), states)  # type: ignore[operator]
        return Statistics(log_likelihood.sum(0), states[:, :, 0].sum(0), transitions.sum(0), emission)

    @torch.no_grad()
    def maximise(self, statistics: Statistics) -> None:
        """Take the second half. A state that nothing visited keeps its parameters."""
        for logits, counts in (self.start_logits, statistics.starts), (self.transition_logits, statistics.transitions):
            total = counts.sum(-1, keepdim=True)
            logits.copy_(torch.where(total > 1e-30, safe_log(counts / total), logits))
        self.emission.maximise(statistics.emission)  # type: ignore[operator]

    def fit(self, observations: Tensor, lengths: Tensor | None = None, iterations: int = 10) -> Tensor:
        """Run Baum-Welch, and return each model's log-likelihood before each step, (iterations, N)."""
        history = []
        for _ in range(iterations):
            statistics = self.expect(observations, lengths)
            self.maximise(statistics)
            history.append(statistics.log_likelihood)
        return torch.stack(history)

    def _log_start(self) -> Tensor:
        return self.start_logits.log_softmax(1).t().unsqueeze(1)

    def _log_transitions(self) -> Tensor:
        return self.transition_logits.log_softmax(2).permute(1, 2, 0).unsqueeze(2).contiguous()

    def _evidence(self, observations: Tensor, lengths: Tensor | None) -> tuple[Tensor, Tensor]:
        """Return the log-densities (T, S, B, N), and where there is an observation (T, 1, B, N)."""
        evidence = self.emission(_without_padding(observations, lengths)).permute(2, 3, 0, 1).contiguous()
        steps = torch.arange(evidence.size(0), device=evidence.device).view(-1, 1, 1, 1)
        present = torch.ones_like(evidence[:, :1], dtype=torch.bool) if lengths is None else steps < lengths
        return evidence * present, present

    def _filter(self, evidence: Tensor, present: Tensor, moves: Tensor) -> tuple[list[Tensor], list[Tensor], Tensor]:
        """Return each step's log-probabilities (S, B, N) before and after its observation, and the log-likelihood."""
        predicted = [self._log_start()]
        filtered: list[Tensor] = []
        surprises: list[Tensor] = []
        for step in range(evidence.size(0)):
            if step > 0:
                predicted.append((filtered[-1].unsqueeze(1) + moves).logsumexp(0))
            joint = predicted[-1] + evidence[step]
            surprises.append(joint.logsumexp(0, keepdim=True))
            filtered.append(joint - surprises[-1])
        return predicted, filtered, (torch.stack(surprises) * present).sum([0, 1])


def _without_padding(observations: Tensor, lengths: Tensor | None) -> Tensor:
    """Put each sequence's first observation in place of its padding, which may be anything, even NaN."""
    if lengths is None:
        return observations
    present = torch.arange(observations.size(2), device=observations.device) < lengths.unsqueeze(2)
    return torch.where(present.unsqueeze(3), observations, observations[:, :, :1])
