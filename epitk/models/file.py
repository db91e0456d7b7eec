"""Loading a model: a built-in name, a TOML file, or an SBML file that is translated to one."""

import hashlib
import math
import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from epitk.errors import EpitkError, UsageError, suggest
from epitk.models.amend import add_change, add_prior
from epitk.models.catalog import BUILTIN_FOLDER, builtin_names
from epitk.models.each import write_out_each
from epitk.models.entries import Entry
from epitk.models.events import check_reach, with_events
from epitk.models.expression import symbols
from epitk.models.inputs import read_input_forms, with_first_inputs
from epitk.models.matrices import load_matrix
from epitk.models.model import CHECKS, Model
from epitk.models.noise import check_noises
from epitk.models.observations import add_observation, check_delays
from epitk.models.parser import Source
from epitk.models.stages import with_stages
from epitk.models.strata import Strata, flat_name, suffix
from epitk.models.template import MAX_COMPARTMENTS, Template, check_keys
from epitk.models.walks import add_walk
from epitk.tables.encoding import to_utf8
from epitk.version import MODEL_FORMAT

ModelLike = str | os.PathLike[str] | Model
MAX_BYTES = 2_000_000
_SECTIONS = ["strata", "matrices", "parameters", "compartments", "flows", "derived", "observations", "priors"]
_LISTS = ["infected", "inputs", "changes", "walks", "vectors", "checks"]
_KEYS: dict[str, type] = {"format": int, "description": str, "restart": bool, "disease_free": dict, "events": dict}
_KEYS |= dict.fromkeys(_SECTIONS, dict) | dict.fromkeys(_LISTS, list)
_FORMS = {int: "a whole number", str: "a text in quotes", bool: "true or false", dict: "a [section]"}


def _toml_hint(line: str) -> str:
    key, _, value = line.partition("#")[0].partition("=")
    if not key.isascii():
        return "; put a name with other than ASCII letters in quotes"
    if re.fullmatch(r"""[^"'{\[]*[-+*/^][^"'{\[]*""", value[:200]):
        return f'; put a formula in quotes, as in {key.strip()[:40]} = "{value.strip()[:80]}"'
    return ""


def _document(text: str, file: str) -> dict[str, Any]:
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    try:
        try:
            document = tomllib.loads(text)
        except tomllib.TOMLDecodeError:  # a word processor's quotes and spaces
            document = tomllib.loads(text.translate(str.maketrans("“”„‘’\u00a0", '"""\'\' ')))
    except (ValueError, RecursionError) as error:
        number = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1] if number else ""
        quoted = f"\n    {line[:120]}" if line else ""
        raise EpitkError(f"{file} is not valid TOML: {error}{_toml_hint(line)}{quoted}") from None
    if isinstance(document.get("format"), int) and document["format"] > MODEL_FORMAT:
        raise EpitkError(f"{file} has model format {document['format']}, from a newer epitk; upgrade to read it")
    check_keys(document, _KEYS, file)
    for key, value in document.items():
        if key == "inputs" and isinstance(value, dict):
            continue
        if not isinstance(value, _KEYS[key]) or (key in _LISTS and not all(isinstance(v, str) for v in document[key])):
            raise EpitkError(f"{file}: `{key}` must be {_FORMS.get(_KEYS[key], 'a list of texts in quotes')}")
    for section in _SECTIONS:
        for key in [*_LISTS, "restart"]:
            # Older files may have a stratum or a parameter with the name of one of the newer keys.
            if isinstance(document.get(section, {}).get(key), _KEYS[key]) and key not in ("vectors", "checks"):
                raise EpitkError(f"{file}: `{key}` stands under [{section}]; move it above the first section")
    return {key: kind() for key, kind in _KEYS.items()} | {"vectors": None} | document


def _strata(document: Mapping[str, Any], file: str, folder: Path | None, given: Mapping[str, Any]) -> Strata:
    labels: dict[str, list[str]] = {}
    for name, entries in document["strata"].items():
        labels[name] = [str(entry) for entry in entries] if isinstance(entries, list) else []
        suffixes = {suffix(label) for label in labels[name] if not re.search(r"[,\[\]]", label)} - {""}
        if not labels[name] or len(suffixes) < len(labels[name]):
            raise EpitkError(f"{file}: strata.{name}: expected a list of different labels, without commas or brackets")
    if math.prod(map(len, labels.values())) > MAX_COMPARTMENTS:
        raise EpitkError(f"{file}: the strata make more than the limit of {MAX_COMPARTMENTS:,} compartments")
    for name in given:
        if name not in document["matrices"]:
            raise UsageError(f"--matrix: {file} has no matrix `{name}`{suggest(name, document['matrices'], 'it has')}")
    matrices = {}
    for name, entry in document["matrices"].items():
        place = f"{file}: matrices.{name}"
        entry = entry if isinstance(entry, dict) else {"file" if isinstance(entry, str) else "rows": entry}
        check_keys(entry, ("by", "rows", "file"), place)
        by = str(entry.get("by", next(iter(labels)) if len(labels) == 1 else ""))
        if by not in labels or name == "total":
            raise EpitkError(f"{place}: a matrix needs a name of its own, and `by` naming one of the [strata]")
        matrices[name] = load_matrix(name, entry, labels[by], by, folder, given.get(name), place)
    return Strata(labels, matrices)


def _check_uses(model: Model, template: Template) -> None:
    for name, expr in template.derived.items():
        check_delays(model, [expr], template.sources[f"derived.{name}"])
    in_a_rate = set(model.names) - set(model.flows)
    rules = [
        (
            "compartments",
            model.compartments,
            {*model.parameters, *model.inputs},
            "an initial value may use inputs and parameters",
        ),
        ("disease_free", model.disease_free, set(model.parameters), "this may use parameters"),
        (
            "flows",
            {name: flow.rate for name, flow in model.flows.items()},
            in_a_rate,
            "a rate may use states, parameters and inputs",
        ),
        ("noises", model.noises, in_a_rate, "the sd of a noise may use states, parameters and inputs"),
    ]
    for section, exprs, allowed, rule in rules:
        for name, expr in zip(exprs, model.expand(exprs.values()), strict=True):
            for used in symbols(expr):
                if used not in allowed:
                    raise template.sources[f"{section}.{name}"].fault(f"{rule}, not `{used}`", used)


def _compartments(template: Template, names: list[str], place: str) -> tuple[str, ...]:
    """By their flat names."""
    found = [flat for name in names for flat in template.members.get(name, [flat_name(name)])]
    for name in found:
        if name not in template.stratum:
            raise EpitkError(f"{place}: `{name}` is not a compartment{suggest(name, template.stratum, 'there are')}")
    return tuple(dict.fromkeys(found))


def _staged(model: Model, template: Template, lines_for_many: Iterable[list[str]]) -> Model:
    at_any_stage = {flat for own in lines_for_many for name in own for flat in model.flat_names(name)}
    if model.restart and template.stages:
        raise EpitkError(f"{model.name}: restart: the data do not say which stage people are in; drop the stages")
    staged = with_stages(model, template.stages, at_any_stage)
    leaving = {
        staged.base_of(flow.source) for name, flow in staged.flows.items() if flow.source and name in model.flows
    }
    for name, count in template.stages.items():
        if (base := model.base_of(name)) not in leaving:
            entry = Entry(f"{model.name}: compartments.{base}", {"stages": count})
            raise entry.misplaced("stages", f"no flow ends the stay in `{base}`; add one, or drop the stages")
    return staged


def _check_columns(model: Model) -> None:
    """A name that nothing declares is a column of the data, unless it looks like a slip of the pen."""
    for name, source in model.columns.items():
        if hint := suggest(name, [*model.names, *model.members]):
            raise source.fault(f"unknown name `{name}`{hint} If it is a column of the data, list it in `inputs`", name)


def parse_model(text: str, file: str, folder: Path | None = None, matrices: Mapping[str, Any] | None = None) -> Model:
    document = _document(text, file)
    if not document["compartments"] or not document["flows"]:
        raise EpitkError(f"{file}: a model needs [compartments] and [flows]; see `epi-model show sir --toml`")
    inputs = read_input_forms(file, document["inputs"])
    template = Template(file, _strata(document, file, folder, matrices or {}), document["inputs"])
    for name, entry in document["parameters"].items():
        template.add_parameter(name, entry)
    template.declare_compartments(document["compartments"])
    flows = write_out_each(file, document["flows"], document["compartments"])
    template.add_definitions(flows, document["derived"])
    infected = _compartments(template, document["infected"], f"{file}: infected")
    vectors = None if document["vectors"] is None else _compartments(template, document["vectors"], f"{file}: vectors")
    for name in (name for name in document["checks"] if name not in CHECKS):
        raise EpitkError(f"{file}: checks: there is no check `{name}`{suggest(name, CHECKS, 'there are')}")
    model = Model(
        name=file,
        parameters=template.parameters,
        compartments=template.states("compartments", document["compartments"]),
        flows=template.flows,
        derived=template.totals() | template.derived,
        noises=template.noises,
        inputs=inputs,
        continuous=tuple(template.continuous),
        infected=infected,
        vectors=vectors,
        disease_free=template.states("disease_free", document["disease_free"]),
        restart=document["restart"],
        checks=tuple(document["checks"]),
        members=template.members,
        strata=template.strata.labels,
        stratum=template.stratum,
        dimensions={name: dimensions for name, dimensions in template.strata.dimensions.items() if dimensions},
        matrices=template.strata.matrices,
        templates=template.templates,
        description=document["description"],
    )
    _check_uses(model, template)
    model = with_first_inputs(model)
    model = with_events(_staged(model, template, flows.families.values()), document["events"])
    offered = list(document["priors"])
    for name in document["walks"]:
        model = add_walk(model, Source(f"{file}: walks", name))
    for change in document["changes"]:
        model = add_change(model, Source(f"{file}: changes", change), offered)
    for section, add in (("observations", add_observation), ("priors", add_prior)):
        for name, law in document[section].items():
            model = add(model, Source(f"{file}: {section}.{name}", f"{name} ~ {law}"), offered)
    _check_columns(model)
    check_reach(model)
    check_noises(model, {name: template.sources[f"noises.{name}"] for name in model.noises})
    content = text.encode() + b"".join(matrix.values.tobytes() for matrix in template.strata.matrices.values())
    return replace(model, digest=hashlib.sha256(content).hexdigest()[:16])


def model_text(name: str | os.PathLike[str]) -> tuple[str, Path | None]:
    """A model's TOML, and the folder that it lies in unless it is built in."""
    name = os.fspath(name)
    if name in builtin_names():
        return (BUILTIN_FOLDER / f"{name}.toml").read_text(encoding="utf-8"), None
    try:
        with open(name, "rb") as file:
            data = file.read(MAX_BYTES + 1)
    except (FileNotFoundError, ValueError):
        hint = suggest(name, builtin_names(), "the built-ins are")
        raise UsageError(f"`{name}` is neither a file nor a built-in model{hint}") from None
    except OSError as error:
        raise EpitkError(f"cannot read the model {name}: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise EpitkError(f"{name} is larger than the limit for a model file, {MAX_BYTES:,} bytes")
    text = to_utf8(data, name).decode()
    if text.lstrip("\ufeff \t\r\n").startswith("<"):
        from epitk.models.sbml.importing import sbml_as_toml

        text = sbml_as_toml(text, name)
    return text, Path(name).parent


def load_model(model: ModelLike, *, matrices: Mapping[str, Any] | None = None) -> Model:
    """A built-in model, or a TOML or SBML file, checked. `matrices` maps those that the file leaves open to tables.

    Returns
    -------
    Model
        To pass to the other functions in place of a name or a path.

    Examples
    --------
    >>> import epitk
    >>> result = epitk.load_model("sir")
    >>> list(result.compartments), list(result.parameters)
    (['S', 'I', 'R'], ['beta', 'gamma', 'N', 'I0'])
    """
    if isinstance(model, Model):
        return model
    text, folder = model_text(model)
    return parse_model(text, os.fspath(model), folder, matrices)
