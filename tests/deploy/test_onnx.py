"""The operators that we write for ONNX ourselves, run by onnxruntime beside torch's."""

import onnxruntime
import pytest
import torch
from torch import nn
from torch.testing import assert_close

from torchtrack.deploy import onnx
from torchtrack.deploy.formats import quiet_exporters


class Operators(nn.Module):
    def forward(self, matrices):
        return torch.linalg.inv_ex(matrices)[0], torch.hypot(matrices, matrices[..., :1, :]), matrices.expm1()


@pytest.mark.parametrize("size", [2, 3, 4])
def test_our_operators_equal_torchs(size):
    with quiet_exporters():
        converted = torch.onnx.export(
            Operators().eval(),
            (torch.rand(5, 6, size, size),),
            dynamic_shapes=({0: torch.export.Dim.DYNAMIC},),
            opset_version=onnx.op.version,
            custom_translation_table=onnx._TRANSLATIONS,
            verbose=False,
        )
    session = onnxruntime.InferenceSession(converted.model_proto.SerializeToString())
    matrices = torch.randn(3, 6, size, size, generator=torch.Generator().manual_seed(0))
    matrices[0, 0] = torch.eye(size).roll(1, 0)  # nothing on the diagonal, as in a camera's pose
    matrices[0, 1] = 1 + 1e-3 * torch.eye(size)  # nearly singular
    matrices[0, 2] *= 1e-5
    for actual, expected in zip(session.run(None, {"matrices": matrices.numpy()}), Operators()(matrices.double())):
        assert_close(torch.from_numpy(actual).double(), expected, rtol=1e-5, atol=1e-12)
