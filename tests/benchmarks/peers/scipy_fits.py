"""One start for each country, from the same values as epitk's first, at SciPy's default tolerances."""

import json
import sys

import numpy as np
import pandas as pd
from scipy.integrate import odeint
from scipy.optimize import least_squares


def slope(y, t, beta, gamma, people):
    infection = beta * y[0] * y[1] / people
    return -infection, infection - gamma * y[1], gamma * y[1]


def residuals(rates, observed, people):
    start = [people - observed[0].sum(), *observed[0]]
    return (odeint(slope, start, np.arange(len(observed)), (*rates, people))[:, 1:] - observed).ravel()


rmse = {}
for place, rows in pd.read_csv(sys.argv[1], keep_default_na=False, na_values=[""]).groupby("location"):
    data = rows[["active", "removed"]].to_numpy(), rows.population.iloc[0]
    rmse[place] = np.sqrt(np.mean(least_squares(residuals, [0.2, 0.1], bounds=(0, np.inf), args=data).fun ** 2))
print(json.dumps(rmse))
