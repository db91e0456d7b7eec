"""pypomp's own model of London's measles, filtered with 5,000 particles. Its compiling is not timed."""

import json
import sys
import time

import jax
import numpy as np
import pandas as pd
import pypomp
from pypomp.models import UKMeasles
from pypomp.models.measles import model_001

published = pd.read_csv(sys.argv[1]).set_index("town").loc["London"]
theta = pypomp.PompParameters({name: float(published[name]) for name in model_001.param_names})
london = UKMeasles.pomp("London", theta=theta, model="001", clean=True)
seconds, logliks = [], []
for k in range(3):
    began = time.perf_counter()
    london.pfilter(J=5000, reps=1, key=jax.random.key(k))
    logliks.append(float(np.ravel(london.results_history[-1].logLiks.values)[0]))
    seconds.append(time.perf_counter() - began)
print(json.dumps({"seconds": min(seconds[1:]), "loglik": np.mean(logliks)}))
