"""What holds for every stage."""

import copy
import importlib
import io
import os

import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode
from torch.testing import assert_close
from torch.utils._pytree import tree_flatten, tree_leaves, tree_map_only, tree_unflatten

from tests.stages import NOT_STAGES, STAGES

STAGE_PACKAGES = ("geometry", "features", "fields", "filters", "models", "detectors", "trackers")
WHOLE_METHODS = ("BayesTracker", "ChoiceTracker", "CrowdTracker", "OccupancyTracker")


@pytest.fixture(params=STAGES)
def stage(request):
    stage = STAGES[request.param]
    if reason := stage.exempt.get(request.function.__name__.rpartition("_")[2]):
        pytest.skip(f"exempt: {reason}")
    return stage


def inputs_of(stage, batch=2, count=4):
    with torch.no_grad():
        return tree_map_only(torch.Tensor, torch.Tensor.detach, stage.inputs(batch, count))


def tensors(tree):
    return [leaf for leaf in tree_leaves(tree) if isinstance(leaf, torch.Tensor)]


def as_double(tree):
    return tree_map_only(torch.Tensor, lambda tensor: tensor.double() if tensor.is_floating_point() else tensor, tree)


def assert_same(actual, expected, tolerance=1e-5):
    assert_close(tensors(actual), tensors(expected), rtol=tolerance, atol=tolerance, check_device=False)


def test_every_public_module_is_listed():
    packages = [importlib.import_module(f"torchtrack.{name}") for name in STAGE_PACKAGES]
    public = {name: getattr(package, name) for package in packages for name in package.__all__}
    modules = {name for name, value in public.items() if isinstance(value, type) and issubclass(value, torch.nn.Module)}
    assert modules <= {name.partition("-")[0] for name in STAGES} | set(NOT_STAGES)


@pytest.mark.parametrize("training", [False, True])
def test_batch_equals_loop(stage, training):
    module, inputs = stage.make().double().train(training), as_double(inputs_of(stage, batch=3))
    together = module(*inputs)
    for index in range(3):

        def one(tree, index=index):
            return tree_map_only(torch.Tensor, lambda tensor: tensor[index : index + 1], tree)

        assert_same(module(*one(inputs)), one(together), 1e-9)


@pytest.mark.parametrize("training", [False, True])
def test_empty_input(stage, training):
    outputs = tensors(stage.make().train(training)(*inputs_of(stage, count=0)))
    assert all(len(output) == 2 and output.isfinite().all() for output in outputs)


def test_float32_agrees_with_float64(stage):
    module, inputs = stage.make(), inputs_of(stage)
    single, double = module(*inputs), copy.deepcopy(module).double()(*as_double(inputs))
    assert {output.dtype for output in tensors(single) if output.is_floating_point()} == {torch.float32}
    assert_same(as_double(single), double, 2e-3)


def test_input_is_left_alone(stage):
    inputs = inputs_of(stage)
    before = copy.deepcopy(inputs)
    stage.make()(*inputs)
    assert_same(inputs, before, 0)


def test_gradcheck(stage):
    module = stage.make().double().train()
    leaves, structure = tree_flatten(as_double(inputs_of(stage, batch=1)))
    for leaf in tensors(leaves):
        leaf.requires_grad_(leaf.is_floating_point())

    def run(*leaves):
        return tuple(output for output in tensors(module(*tree_unflatten(leaves, structure))) if output.requires_grad)

    assert run(*leaves)
    assert torch.autograd.gradcheck(run, leaves, eps=1e-7, atol=1e-4, fast_mode=True)


def test_gradient_reaches_all_parameters(stage):
    module, loss = stage.make().double().train(), torch.zeros((), requires_grad=True)
    cases = [inputs_of(stage, batch=4, count=count) for count in (4, 2)]
    if hasattr(module, "life_cycle"):  # a tracker has parameters that only its first frame uses
        cases.append((tree_map_only(torch.Tensor, torch.Tensor.detach, fresh_state(cases[0][0])), cases[0][1]))
    for inputs in cases:
        outputs = [output for output in tensors(module(*as_double(inputs))) if output.requires_grad]
        loss = loss + sum((output * torch.rand_like(output)).sum() for output in outputs)
    loss.backward()
    gradients = {name: parameter.grad for name, parameter in module.named_parameters()}
    unreached = [name for name, grad in gradients.items() if grad is None or not (grad.isfinite().all() and grad.any())]
    assert not unreached, unreached


def fresh_state(state):
    nobody = torch.zeros_like(state.slots.free)
    slots = state.slots._replace(free=~nobody, confirmed=nobody, ids=nobody.long(), last_id=0 * state.slots.last_id)
    return state._replace(slots=slots)


def test_torchscript(stage):
    module, file = stage.make(), io.BytesIO()
    torch.jit.save(torch.jit.script(module), file)
    loaded = torch.jit.load(io.BytesIO(file.getvalue()))
    for inputs in [inputs_of(stage), inputs_of(stage, batch=3, count=2)] * 2:  # it is optimised on the second call
        assert_same(loaded(*inputs), module(*inputs))


def test_export(stage, request):
    if request.node.callspec.id in WHOLE_METHODS and not os.environ.get("SLOW_TESTS"):
        pytest.skip("is slow, and its stages are exported one by one; SLOW_TESTS=1 runs it")
    module, file = stage.make(), io.BytesIO()
    program = torch.export.export(module, tuple(inputs_of(stage)))
    program.example_inputs = None  # they would be pickled
    torch.export.save(program, file)
    inputs = inputs_of(stage)
    assert_same(torch.export.load(io.BytesIO(file.getvalue())).module()(*inputs), module(*inputs))


@pytest.mark.parametrize("training", [False, True])
def test_stays_on_a_fake_cuda_device(stage, training):
    """Fake tensors raise on mixed devices, and on anything that would wait for the GPU."""
    module, inputs = stage.make().train(training), inputs_of(stage)

    def to_cuda(tree):
        return tree_map_only(torch.Tensor, lambda one: torch.empty(one.shape, dtype=one.dtype, device="cuda"), tree)

    weights = dict(module.named_parameters()) | dict(module.named_buffers())
    with FakeTensorMode(), torch.no_grad():
        outputs = torch.func.functional_call(module, to_cuda(weights), tuple(to_cuda(inputs)))
    assert {output.device.type for output in tensors(outputs)} == {"cuda"}


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
def test_cuda_agrees_with_cpu(stage):
    module, inputs = stage.make().double(), as_double(inputs_of(stage))
    expected = module(*inputs)
    assert_same(module.cuda()(*tree_map_only(torch.Tensor, torch.Tensor.cuda, inputs)), expected, 1e-6)
