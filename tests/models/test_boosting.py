import torch
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from torchtrack.models.boosting import BoostedClassifier, Weak, boosting_weights, fit_weak, vote

POSITIVE = torch.arange(4000) < 2000
EVEN = torch.full((4000,), 1 / 4000)


def test_the_discriminative_direction_is_fishers():
    roots = 3 + torch.randn(4000, 4) @ torch.rand(4, 4).add(torch.eye(4)) + POSITIVE[:, None] * torch.rand(4)
    expected = torch.tensor(LinearDiscriminantAnalysis().fit(roots, POSITIVE).coef_[0]).float()
    assert fit_weak(roots[None], POSITIVE, EVEN)[0].direction[0] @ expected / expected.norm() > 0.9999


def test_the_generative_kind_wins_where_only_the_shape_of_the_histogram_counts():
    shapes = torch.where(POSITIVE[:, None], 0.5 + torch.rand(4000, 6) / 20, torch.rand(4000, 6))
    weak, losses = fit_weak((shapes * (0.1 + torch.rand(4000, 1)))[None], POSITIVE, EVEN)
    assert weak.generative.tolist() == [0, 1]
    assert losses[1] < 0.6 < 0.8 < losses[0]


def test_boosting_learns_a_ball_that_no_single_direction_separates():
    points = torch.rand(4000, 3)
    inside, roots = (points - 0.5).norm(dim=1) < 0.45, points.T.unsqueeze(2)
    scores, rounds, axes = torch.zeros(4000), [], []
    for _ in range(15):
        candidates, losses = fit_weak(roots, inside, boosting_weights(scores, inside))
        axes.append(int(losses[:3].argmin()))
        rounds.append(Weak(*(part[axes[-1:]] for part in candidates)))
        scores += vote(rounds[-1], roots[axes[-1:]])[0]
    assert ((scores > 0) == inside).float().mean() > 0.93
    torch.testing.assert_close(BoostedClassifier.of(rounds)(roots[axes]), scores)
