"""One infectious step and a chance of 0.7 on each edge of a 1000 x 1000 grid. The simulation alone is timed."""

import json
import math
import sys
import time

if sys.argv[1] == "eon":
    import EoN
    import networkx

    graph = networkx.grid_2d_graph(1000, 1000)

    def outbreak():
        return int(EoN.basic_discrete_SIR(graph, 0.7, initial_infecteds=[(500, 500), (500, 501), (501, 500)])[3][-1])

else:
    import epitk

    def outbreak():
        first, rate = ["501,501", "501,502", "502,501"], {"lambda": -math.log(0.3)}
        table = epitk.ca(
            grid="1000x1000", first=first, set=rate, intensity="fixed", death_after=0, emit="outcomes", seed=1, jobs=1
        )
        return table["final_D"][0].as_py()

    outbreak()

began = time.perf_counter()
print(json.dumps({"rate": outbreak() / (time.perf_counter() - began)}))
