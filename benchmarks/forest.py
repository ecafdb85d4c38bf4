"""The forests beside scikit-learn's: python -m benchmarks.forest [--threads N] [--trees N]"""

import argparse
import time

import numpy as np
import torch
from sklearn import datasets
from sklearn.ensemble import RandomForestClassifier
from sklearn.model_selection import train_test_split

from benchmarks.common import print_table
from torchtrack.models import OnlineForest, RandomForest


def synthetic(count: int):
    return datasets.make_classification(count, 20, n_informative=10, n_classes=3, flip_y=0.02, random_state=0)


def learn_online(samples: torch.Tensor, labels: torch.Tensor, lessons: int = 80):
    """Show each sample once, in their order."""
    forest, classes = OnlineForest(samples.size(1), trees=40, depth=10, queue=512), int(labels.max()) + 1
    state = forest.init_state(1, classes)
    for rows, own in zip(samples.tensor_split(lessons), labels.tensor_split(lessons)):
        state = forest.learn(state, rows[None], own[None])
    return lambda asked: forest(state, asked[None])[0]


def accuracy(trees: int) -> None:
    data = {name: getattr(datasets, f"load_{name}")(return_X_y=True) for name in ("digits", "breast_cancer", "wine")}
    rows = []
    for name, (samples, labels) in (data | {"synthetic": synthetic(4000)}).items():
        parts = train_test_split(samples.astype(np.float32), labels, test_size=0.4, random_state=0)
        known, asked, taught, true = map(torch.from_numpy, parts)
        theirs = RandomForestClassifier(trees, random_state=0).fit(known, taught)
        models = (theirs.predict_proba, RandomForest.fit(known, taught, trees=trees), learn_online(known, taught))
        rows.append(
            [name, *(100 * float((torch.as_tensor(one(asked)).argmax(1) == true).float().mean()) for one in models)]
        )
    print_table("Accuracy on the 40% held out", ["Data", "scikit-learn", "RandomForest.fit", "OnlineForest"], rows)


def speed(trees: int, threads: int) -> None:
    samples, labels = synthetic(105_000)
    asked, rows = samples[5000:].astype(np.float32), []
    clock = time.process_time if threads == 1 else time.perf_counter
    for depth in (None, 8):
        theirs = RandomForestClassifier(trees, max_depth=depth, n_jobs=threads, random_state=0)
        ours = RandomForest.from_sklearn(theirs.fit(samples[:5000], labels[:5000]))
        seconds, results = np.zeros((3, 2)), {}
        for repeat, who in np.ndindex(3, 2):
            start = clock()
            results[who] = ours(torch.from_numpy(asked)).numpy() if who else theirs.predict_proba(asked)
            seconds[repeat, who] = clock() - start
        (slow, fast), error = seconds.min(0), np.abs(results[0] - results[1]).max()
        rows.append([ours.depth, f"{slow:.2f}", f"{fast:.2f}", f"{slow / fast:.2f}", f"{error:.1e}"])
    header = ["Depth", "scikit-learn, s", "Imported, s", "Times as fast", "Largest difference"]
    print_table(f"100,000 samples through {trees} trees on {threads} threads", header, rows)


@torch.no_grad()
def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--threads", type=int, default=1, help="for both; one is timed by CPU time, more by the clock")
    parser.add_argument("--trees", type=int, default=100)
    arguments = parser.parse_args()
    torch.set_num_threads(arguments.threads)
    speed(arguments.trees, arguments.threads)
    accuracy(arguments.trees)


if __name__ == "__main__":
    main()
