"""Solves with daily output, from which a user would take the final values and the peak."""

import json
import sys
import time

import numpy as np
import roadrunner

REACTION = """<reaction id="{0}{1}" reversible="false">
<listOfReactants><speciesReference species="{0}"/></listOfReactants>
<listOfProducts><speciesReference species="{1}"/></listOfProducts>
<kineticLaw><math xmlns="http://www.w3.org/1998/Math/MathML"><apply><times/>{2}</apply></math></kineticLaw>
</reaction>"""
SBML = f"""<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"><model id="sir">
<listOfCompartments><compartment id="c" size="1"/></listOfCompartments>
<listOfSpecies><species id="S" compartment="c" initialAmount="99990"/>
<species id="I" compartment="c" initialAmount="10"/><species id="R" compartment="c" initialAmount="0"/></listOfSpecies>
<listOfParameters><parameter id="b" value="3e-6"/><parameter id="g" value="0.1"/></listOfParameters>
<listOfReactions>{REACTION.format("S", "I", "<ci>b</ci><ci>S</ci><ci>I</ci>")}
{REACTION.format("I", "R", "<ci>g</ci><ci>I</ci>")}</listOfReactions></model></sbml>"""

runner = roadrunner.RoadRunner(SBML)
runner.integrator.relative_tolerance = runner.integrator.absolute_tolerance = 1e-8
final, began = [], time.perf_counter()
for beta in np.loadtxt(sys.argv[1], skiprows=1):
    runner.reset()
    runner.b = beta / 1e5
    final.append(runner.simulate(0, 200, 201)[-1, 1])
print(json.dumps({"rate": len(final) / (time.perf_counter() - began), "final_S": final}))
