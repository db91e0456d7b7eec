"""The sixteen groups. Each pair of groups is a reaction of mass action, which was quicker than rates as formulas."""

import json
import sys

import numpy as np
import rebop

ages = range(16)
contacts = (0.2 + 3 * np.exp(-np.abs(np.arange(16)[:, None] - np.arange(16)))).round(3)
seir = rebop.Gillespie()
for a in ages:
    seir.add_reaction(0.3, [f"E{a}"], [f"I{a}"])
    seir.add_reaction(0.15, [f"I{a}"], [f"R{a}"])
for a in ages:
    for b in ages:
        seir.add_reaction(0.04 * contacts[a, b] / 6250, [f"S{a}", f"I{b}"], [f"E{a}", f"I{b}"])
start = {f"{name}{a}": size for name, size in {"S": 6248, "E": 0, "I": 2, "R": 0}.items() for a in ages}
events = 0
for seed in range(int(sys.argv[1])):
    last = seir.run(start, tmax=200, nb_steps=200, rng=seed, sparse=True).isel(time=-1)
    events += sum(int(last[f"E{a}"] + 2 * last[f"I{a}"] + 3 * last[f"R{a}"]) - 4 for a in ages)
print(json.dumps({"events": events}))
