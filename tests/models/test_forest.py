import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn import datasets
from sklearn.ensemble import ExtraTreesClassifier, GradientBoostingClassifier, RandomForestClassifier
from sklearn.tree import DecisionTreeClassifier
from torch.testing import assert_close

from torchtrack import InputError
from torchtrack.models import OnlineForest, RandomForest


@pytest.fixture(scope="module")
def digits():
    samples, labels = map(torch.from_numpy, datasets.load_digits(return_X_y=True))
    order = torch.randperm(len(labels), generator=torch.Generator().manual_seed(0))
    return samples[order[:900]].float(), labels[order[:900]], samples[order[900:]].float(), labels[order[900:]]


def accuracy(probabilities, labels):
    return 100 * (torch.as_tensor(probabilities).argmax(-1) == labels).float().mean()


@settings(max_examples=12)
@given(st.integers(0, 1000), st.sampled_from([RandomForestClassifier, ExtraTreesClassifier]), st.booleans())
def test_an_imported_forest_gives_the_same_probabilities(seed, kind, missing):
    random = np.random.default_rng(seed)
    samples = (random.normal(size=(300, 4)) * [1e-4, 1, 1e5, 2]).astype(np.float32)
    samples[:, 3] = samples[:, 3].round()
    samples[random.random(samples.shape) < 0.1 * missing] = np.nan
    theirs = kind(5, min_samples_leaf=1 + seed % 3, random_state=seed).fit(samples[:150], random.integers(3, size=150))
    ours = RandomForest.from_sklearn(theirs)(torch.from_numpy(samples))
    assert np.abs(ours.detach().numpy() - theirs.predict_proba(samples)).max() < 1e-6


def test_many_samples_and_samples_on_a_threshold_give_the_same_too(digits):
    theirs = RandomForestClassifier(20, random_state=0).fit(*digits[:2])
    asked = torch.randint(33, (4000, 64)) / 2
    assert np.abs(RandomForest.from_sklearn(theirs)(asked).detach().numpy() - theirs.predict_proba(asked)).max() < 1e-6


def test_a_fitted_and_an_online_forest_are_nearly_as_accurate(digits):
    known, taught, asked, true = digits
    theirs = accuracy(RandomForestClassifier(30, random_state=0).fit(known, taught).predict_proba(asked), true)
    assert accuracy(RandomForest.fit(known, taught, trees=30)(asked), true) > theirs - 2
    online = OnlineForest(64, trees=20, queue=100)
    state = online.init_state(1, 10)
    for samples, labels in zip(known.tensor_split(60), taught.tensor_split(60)):
        state = online.learn(state, samples[None], labels[None])
    assert accuracy(online(state, asked[None])[0], true) > theirs - 5


def test_joined_forests_vote_by_their_trees(digits):
    few, many = (RandomForest.fit(*digits[:2], trees=trees, depth=trees + 2, seed=trees) for trees in (1, 3))
    assert_close(few.joined(many)(digits[2]), (few(digits[2]) + 3 * many(digits[2])) / 4)


def test_soft_routing_tends_to_hard_routing_and_passes_gradients():
    samples = torch.randn(200, 3)
    forest = RandomForest.fit(samples, samples.prod(1) > 0, trees=4, depth=6)
    asked = torch.randn(100, 3, requires_grad=True)
    hard, errors = forest(asked), []
    for forest.temperature in (1e-7, 0.01, 0.1, 1.0):
        soft = forest.train()(asked)
        errors.append((soft - hard).abs().mean().item())
        assert_close(soft.sum(1), torch.ones(100))
    assert errors == sorted(errors)
    assert errors[0] < 1e-6 < 0.05 < errors[-1]
    assert all(one.any() for one in torch.autograd.grad(soft[:, 0].sum(), [asked, *forest.parameters()]))


def teach(forest, state, centres, counts, lessons):
    """Teach each class, by its number, so many samples a lesson about its centre."""
    labels = torch.tensor(list(centres)).repeat_interleave(torch.tensor(counts))
    means = torch.tensor(list(centres.values())).repeat_interleave(torch.tensor(counts))
    for _ in range(lessons):
        state = forest.learn(state, (means + torch.randn(len(means)) / 10).view(1, -1, 1), labels[None])
    return state


def test_classes_come_and_go_in_fixed_memory():
    forest, asked = OnlineForest(1, trees=4, depth=4, queue=16), torch.tensor([[[0.0], [1.0], [2.0]]])
    fresh = forest.init_state(1, 3)
    state = teach(forest, fresh, {0: 0.0, 1: 1.0}, [5, 5], 8)
    assert forest(state, asked)[0, :2].argmax(1).tolist() == [0, 1]
    state = forest.forget(state, torch.tensor([[False, True, False]]))
    assert not forest(state, asked)[..., 1].any()
    state = teach(forest, state, {1: 2.0, 2: 1.0}, [5, 5], 4)
    assert forest(state, asked)[0].argmax(1).tolist() == [0, 2, 1]
    assert [one.shape for one in state] == [one.shape for one in fresh]
    soft = OnlineForest(1, trees=4, depth=4, queue=16, temperature=1e-7).train()
    assert_close(soft(state, asked), forest(state, asked))


def test_the_queue_keeps_the_latest_samples_and_weighs_classes_alike():
    forest = OnlineForest(1, trees=2, depth=2, queue=4)
    samples, labels = torch.arange(9.0).view(1, -1, 1), torch.tensor([[0, 0, 0, 1, 0, -1, 0, 0, -1]])
    assert sorted(forest.learn(forest.init_state(1, 2), samples, labels).queue[0, 0, :, 0]) == [2, 4, 6, 7]
    state = forest.learn(forest.init_state(1, 2), 0 * samples, labels)
    assert_close(forest(state, torch.zeros(1, 1, 1)), torch.full((1, 1, 2), 0.5))
    assert_close(forest.learn(state, samples, torch.full_like(labels, -1)), state)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: RandomForest.fit(torch.zeros(3, 2), [0, 1]), r"must be \(N, F\)"),
        (lambda: RandomForest.fit(torch.full((2, 1), torch.nan), [0, 1]), "must be finite"),
        (lambda: RandomForest.fit(torch.zeros(2, 1), [0, -1]), "whole numbers from 0"),
        (lambda: RandomForest.from_sklearn(DecisionTreeClassifier()), "not a fitted forest"),
        (lambda: RandomForest.from_sklearn(GradientBoostingClassifier().fit([[0], [1]], [0, 1])), "not a fitted"),
    ],
)
def test_what_makes_no_forest_is_named(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
