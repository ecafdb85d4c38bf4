import json
import re

import torch
from torch.utils._pytree import tree_leaves

from torchtrack.deploy import formats


def assert_holds_no_device(path):
    """The meta device stands in for a GPU: an operator refuses to mix it with the CPU."""
    files = {formats.DESCRIPTION: ""}
    program = torch.export.load(path, extra_files=files)
    assert not [node for node in program.graph.nodes if "device(" in repr((node.args, node.kwargs))]
    description, free = json.loads(files[formats.DESCRIPTION]), {"height": 240, "width": 320, "slots": 24}

    def zeros(group):
        def count(size):
            factor, name, more = re.fullmatch(r"(?:(\d+)\*)?([a-z]+)([+-]\d+)?", size).groups()
            return int(factor or 1) * free.get(name, 5) + int(more or 0)

        return {
            name: torch.zeros(
                [size if isinstance(size, int) else count(size) for size in port["shape"]],
                dtype=getattr(torch, port["dtype"]),
                device="meta",
            )
            for name, port in description[group].items()
        }

    state, outputs = program.module().to("meta")(zeros("state"), **zeros("inputs"))
    assert {tensor.device.type for tensor in tree_leaves((state, outputs))} == {"meta"}
    assert list(outputs) == list(description["outputs"])
    assert [tensor.dtype for tensor in outputs.values()] == [tensor.dtype for tensor in zeros("outputs").values()]
