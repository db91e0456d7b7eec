import json
import sys

import rebop

sir = rebop.Gillespie()
sir.add_reaction(0.3 / 1e5, ["S", "I"], ["I", "I"])
sir.add_reaction(0.1, ["I"], ["R"])
runs = (sir.run({"S": 99990, "I": 10, "R": 0}, tmax=200, nb_steps=200, rng=seed) for seed in range(int(sys.argv[1])))
print(json.dumps({"events": sum(99990 - int(run.S.values[-1]) + int(run.R.values[-1]) for run in runs)}))
