"""The choice models beside Biogeme, on Swissmetro: python -m benchmarks.logit [FILE]

Biogeme's figures are saved in FILE, if given. tests/training/biogeme.json is such a file.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import torch

from benchmarks.common import DATA, ROOT, own_python, print_table
from benchmarks.swissmetro import make_models, read_choices
from torchtrack.training.likelihood import estimate


def main() -> None:
    torch.set_num_threads(1)
    survey = DATA / "swissmetro.dat"
    with tempfile.TemporaryDirectory() as scratch:
        command = [own_python("biogeme"), ROOT / "benchmarks/run_biogeme.py", survey]
        biogeme = json.loads(subprocess.run(command, cwd=scratch, check=True, stdout=subprocess.PIPE).stdout)
    if sys.argv[1:]:
        Path(sys.argv[1]).write_text(json.dumps(biogeme, indent=1) + "\n")
    choices, rows = read_choices(survey), []
    for name, model in make_models().items():
        start = time.process_time()
        ours, theirs = estimate(model, *choices), biogeme[name]
        seconds = time.process_time() - start
        print(f"{name}\n{ours}\n")
        difference = max(
            np.abs(np.array(one[:3]) - theirs["parameters"][key]).max() for key, one in ours.parameters.items()
        )
        likelihoods = (f"{value:.3f}" for value in (ours.log_likelihood, theirs["log_likelihood"]))
        rows.append([name, *likelihoods, f"{difference:.0e}", f"{seconds:.2f}", f"{theirs['seconds']:.2f}"])
    header = ["Model", "Log-likelihood", "Biogeme's", "Largest difference", "CPU seconds", "Biogeme's"]
    print_table("Swissmetro; the difference is over estimates and both standard errors", header, rows)


if __name__ == "__main__":
    main()
