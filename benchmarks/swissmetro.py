"""Biogeme's standard specification of the Swissmetro survey (Bierlaire, Axhausen and Abay 2001)."""

from pathlib import Path

import numpy as np

from torchtrack.models import CrossNestedLogit, MultinomialLogit, NestedLogit

ATTRIBUTES = ("train", "car", "time", "cost")
TRAIN, SWISSMETRO, CAR = range(3)


def make_models() -> dict[str, MultinomialLogit]:
    existing, public = {"existing": [TRAIN, CAR]}, {"public": [TRAIN, SWISSMETRO]}
    return {
        "logit": MultinomialLogit(ATTRIBUTES),
        "nested": NestedLogit(ATTRIBUTES, 3, existing),
        "cross-nested": CrossNestedLogit(ATTRIBUTES, 3, existing | public, fit_memberships=True),
    }


def read_choices(path: Path) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the attributes, the choices and what was available, for commuters and business travellers."""
    rows = np.genfromtxt(path, names=True)
    rows = rows[np.isin(rows["PURPOSE"], (1, 3)) & (rows["CHOICE"] != 0)]
    time, cost, available = (
        np.column_stack([rows[f"{mode}_{column}"] for mode in ("TRAIN", "SM", "CAR")]) for column in ("TT", "CO", "AV")
    )
    cost[rows["GA"] != 0, :CAR] = 0  # a season ticket
    available[rows["SP"] == 0, ::2] = 0
    constants = np.broadcast_to(np.eye(3)[:, [TRAIN, CAR]], (len(rows), 3, 2))
    return np.dstack([constants, time / 100, cost / 100]), rows["CHOICE"] - 1, available
