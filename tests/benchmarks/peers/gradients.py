"""What a log-likelihood costs with its gradient and without, inside the process. Arguments: a kind, and parameters."""

import json
import sys
import time
from pathlib import Path

import numpy as np

import epitk
from epitk.inference.density import values_at
from epitk.inference.posterior import LIKELIHOOD
from epitk.inference.setup.groups import Fits, load_subject
from epitk.inference.setup.options import FitOptions

sys.path.insert(0, str(Path(__file__).parents[2]))
from support import frame, model


def walk(parameters):
    weeks = parameters - 4
    data = {"time": 7.0 * np.arange(weeks + 1), "new_confirmed": np.r_[np.nan, np.full(weeks, 1400)]}
    return load_subject("forecast"), FitOptions(data=data)


def places(parameters):
    """An SIR in each, with a beta and a first size of its own, linked by their total prevalence."""
    subject = model(
        {"S": "1e4 - I0", "I": "I0"},
        {"infection": "S -> I : beta * S * (I + 0.001 * total(I)) / 1e4", "recovery": "I -> : 0.2 * I"},
        {"beta": np.linspace(0.3, 0.4, parameters // 2).tolist(), "I0": [5] * (parameters // 2)},
        strata={"place": [f"p{k}" for k in range(parameters // 2)]},
        observations={"cases": "poisson(total(infection))"},
    )
    data = frame(epitk.solve(subject, until=140, every=7, emit="observations", columns="cases", seed=1))
    return subject, FitOptions(data=data, estimate=["beta", "I0"])


def seconds(density, position):
    repeats, best = 1, np.inf
    for _ in range(8):
        began = time.perf_counter()
        assert np.isfinite(values_at(density, np.tile(position, (repeats, 1)))).all()
        best = min(best, (time.perf_counter() - began) / repeats)
        repeats = max(int(0.05 / best), 1)
    return best


kind, parameters = sys.argv[1], int(sys.argv[2])
(target,) = Fits(*{"walk": walk, "places": places}[kind](parameters)).targets.values()
assert len(target.space) == parameters
position = target.space.centre() + 0.03 * np.random.default_rng(1).normal(size=parameters)
plain, with_gradient = (seconds(target.density(LIKELIHOOD, gradient), position) for gradient in (False, True))
print(json.dumps({"plain": plain, "gradient": with_gradient, "ratio": with_gradient / plain}))
