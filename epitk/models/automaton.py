"""The spatial automaton's parameters, as a model without flows, so that they are set and changed like any others."""

from epitk.models.expression import ONE, ZERO
from epitk.models.model import Law, Model, Parameter

RULE_PARAMETERS = ("lambda", "mu", "contact", "omega", "death_after")
_NEVER = 1e18

AUTOMATON = Model(
    name="ca",
    parameters={
        name: Parameter(value) for name, value in zip(RULE_PARAMETERS, (0.5, 0.1, 1.0, 0.0, _NEVER), strict=True)
    },
    compartments=dict.fromkeys("SIRD", ZERO),
    flows={},
    priors=dict.fromkeys(("lambda", "mu"), Law("exponential", (ONE,), "exponential(1)")),
    digest="ca",
)
