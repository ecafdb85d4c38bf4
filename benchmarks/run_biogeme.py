"""Fit Swissmetro with Biogeme, in its own environment, and print the figures as JSON. benchmarks.logit runs this."""

import json
import sys
import time

import pandas as pd
from biogeme import models
from biogeme.biogeme import BIOGEME
from biogeme.database import Database
from biogeme.expressions import Beta, Variable
from biogeme.nests import (
    NestsForCrossNestedLogit,
    NestsForNestedLogit,
    OneNestForCrossNestedLogit,
    OneNestForNestedLogit,
)
from biogeme.parameters import Parameters

TRAIN, SWISSMETRO, CAR = 1, 2, 3


def specifications() -> dict:
    train, car, travel_time, cost = (Beta(name, 0, None, None, 0) for name in ("train", "car", "time", "cost"))
    pays, stated = Variable("GA") == 0, Variable("SP") != 0
    utilities = {
        TRAIN: train + (travel_time * Variable("TRAIN_TT") + cost * Variable("TRAIN_CO") * pays) / 100,
        SWISSMETRO: (travel_time * Variable("SM_TT") + cost * Variable("SM_CO") * pays) / 100,
        CAR: car + (travel_time * Variable("CAR_TT") + cost * Variable("CAR_CO")) / 100,
    }
    available = {TRAIN: Variable("TRAIN_AV") * stated, SWISSMETRO: Variable("SM_AV"), CAR: Variable("CAR_AV") * stated}
    existing, public = (Beta(f"mu_{name}", 1, 1, 10, 0) for name in ("existing", "public"))
    share = Beta("alpha_0_existing", 0.5, 0, 1, 0)
    nested = NestsForNestedLogit(list(utilities), (OneNestForNestedLogit(existing, [TRAIN, CAR], "existing"),))
    crossed = NestsForCrossNestedLogit(
        list(utilities),
        (
            OneNestForCrossNestedLogit(existing, {TRAIN: share, SWISSMETRO: 0.0, CAR: 1.0}, "existing"),
            OneNestForCrossNestedLogit(public, {TRAIN: 1 - share, SWISSMETRO: 1.0, CAR: 0.0}, "public"),
        ),
    )
    return {
        "logit": models.loglogit(utilities, available, Variable("CHOICE")),
        "nested": models.lognested(utilities, available, nested, Variable("CHOICE")),
        "cross-nested": models.logcnl(utilities, available, crossed, Variable("CHOICE")),
    }


def fit(table: pd.DataFrame, formula) -> dict:
    start = time.process_time()
    model = BIOGEME(Database("swissmetro", table), formula, parameters=Parameters(), number_of_threads=1)
    model.generate_html = model.generate_pickle = model.save_iterations = False
    results = model.estimate().data
    seconds = time.process_time() - start
    parameters = {one.name: [one.value, one.stdErr, one.robust_stdErr] for one in results.betas}
    return {"log_likelihood": results.logLike, "parameters": parameters, "seconds": seconds}


if __name__ == "__main__":
    rows = pd.read_csv(sys.argv[1], sep="\t").query("PURPOSE in (1, 3) and CHOICE != 0")
    print(json.dumps({name: fit(rows, formula) for name, formula in specifications().items()}))
