"""What a model file has and SBML has no words for. It travels as TOML in an annotation, which other programs ignore."""

from collections.abc import Mapping
from typing import Any

from epitk.errors import EpitkError

NAMESPACE = "urn:epitk:model:1"
PLAIN_KEYS = ("infected", "vectors", "checks", "restart", "walks")
SECTIONS = ("disease_free", "observations", "priors")


def with_extras(document: Mapping[str, Any], extras: Mapping[str, Any]) -> dict[str, Any]:
    """They add to what the SBML says, and never change it. `bounds` has each parameter's `min` and `max`, and `room`
    names the compartment that the species were put in only because SBML needs one."""
    bounds, derived, continuous = extras.get("bounds", {}), extras.get("derived", {}), extras.get("continuous", [])
    is_known = (
        set(extras) <= {*PLAIN_KEYS, *SECTIONS, "bounds", "derived", "room", "continuous"}
        and isinstance(derived, dict)
        and isinstance(continuous, list)
        and isinstance(bounds, dict)
        and all(isinstance(own, dict) and set(own) <= {"min", "max"} for own in bounds.values())
    )
    if not is_known:
        raise EpitkError("its annotation for epitk has more than this version knows")
    parameters = {name: {**entry, **bounds.get(name, {})} for name, entry in document["parameters"].items()}
    return {
        **{name: extras[name] for name in PLAIN_KEYS if name in extras},
        **document,
        "parameters": {
            name: entry["value"] if list(entry) == ["value"] else entry for name, entry in parameters.items()
        },
        "compartments": {
            name: {"value": own, "continuous": True} if name in continuous and not isinstance(own, dict) else own
            for name, own in document["compartments"].items()
        },
        "derived": {name: own for name, own in (derived | document["derived"]).items() if name != extras.get("room")},
        **{name: extras[name] for name in SECTIONS if name in extras},
    }
