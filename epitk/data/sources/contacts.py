"""Synthetic contact matrices and age pyramids, from the repository epydemix-data. They are GPL, and never shipped."""

from collections.abc import Sequence
from dataclasses import dataclass
from urllib.parse import quote

import numpy as np

from epitk.data.age_groups import AgeGroup, bands, membership, parse_groups, reciprocal, regroup
from epitk.data.origin import Origin
from epitk.data.places import Place, country, state_code
from epitk.data.source import Loaded, Request, refuse_repeats, require
from epitk.errors import EpitkError, UsageError, choose, enumerate_names, log
from epitk.tables.frame import Frame, Text, as_text, concat, constant
from epitk.tables.numbers import numbers
from epitk.tables.read import parse_bytes

SETTINGS = ("all", "home", "school", "work", "community")
# The age groups of each study's matrices. A place gets the first study that has it.
_STUDIES = {"prem_2021": bands(5, 16), "prem_2017": bands(5, 16), "mistry_2021": bands(1, 85)}
_NOTABLE_CHANGE = 0.05  # in R0


@dataclass(frozen=True)
class _Entry:
    place: Place
    folder: str
    studies: Sequence[str]


def _place(folder: str, countries: Sequence[str]) -> Place:
    """`United_States_New_York` is `New York, US`, as in the other sources. Newer releases part the two with `__`."""
    spaced = " ".join(folder.replace("_", " ").split())
    whole = next((name for name in countries if folder.startswith(f"{name}_")), None)
    if whole is None or folder in countries:
        return Place(country(spaced) or spaced, aliases=[folder])
    parent = country(whole.replace("_", " ")) or whole
    parts = [part.replace("_", " ") for part in reversed(folder[len(whole) :].strip("_").split("__"))]
    is_us = parent == "United States"
    aliases = [parts[0], folder, *([state_code(parts[0])] if is_us and state_code(parts[0]) else [])]
    within = parent if len(parts) == 1 else ", ".join([*parts[1:], "US" if is_us else parent])
    return Place(", ".join([*parts, "US" if is_us else parent]), within, aliases)


def _entries(origin: Origin) -> dict[str, _Entry]:
    def parse(data: bytes, source: str) -> Frame:
        table = parse_bytes(data, source, origin.dialect)
        require(table, ["location"], ["contact_sources"])
        refuse_repeats(table, ["location"])
        return table

    table = origin.load(["locations.csv"], parse)
    folders = as_text(table["location"]).tolist()
    if odd := [folder for folder in folders if "/" in folder or "\\" in folder or folder.startswith(".")]:
        raise EpitkError(f"{table.source}: `{odd[0]}` is not the name of a place")
    countries = [folder for folder in folders if "__" not in folder and country(folder.replace("_", " "))]
    entries = (
        _Entry(_place(folder, countries), folder, studies.split("|"))
        for folder, studies in zip(folders, as_text(table["contact_sources"]).tolist(), strict=True)
    )
    return {entry.place.name: entry for entry in entries}


def _path(origin: Origin, entry: _Entry, file: str) -> str:
    return f"data/{entry.folder if origin.local else quote(entry.folder)}/{file}"


def _people(origin: Origin, entry: _Entry) -> np.ndarray:
    """By year of age. The last figure is of that age and over."""

    def parse(data: bytes, source: str) -> np.ndarray:
        table = parse_bytes(data, source, origin.dialect)
        require(table, ["group_name", "value"], [])
        if as_text(table["group_name"]).tolist() != [group.label for group in bands(1, len(table))]:
            raise EpitkError(
                f"{source}: `group_name` should run 0, 1, 2 and on to an open age such as 84+; is it cut off?"
            )
        people = numbers(table, "value")
        if not (np.isfinite(people) & (people >= 0)).all():
            raise EpitkError(f"{source}: `value` should be a number of people in each row")
        return people

    return origin.load([_path(origin, entry, "demographic/age_distribution.csv")], parse)


def _published(origin: Origin, entry: _Entry, study: str, setting: str) -> np.ndarray:
    size = len(_STUDIES[study])

    def parse(data: bytes, source: str) -> np.ndarray:
        try:
            values = np.array([line.split(",") for line in data.decode("utf-8-sig").split()], float)
        except ValueError:
            values = np.empty(0)
        if values.shape != (size, size) or not (np.isfinite(values) & (values >= 0)).all():
            raise EpitkError(f"{source} is not {size} rows of {size} numbers of contacts, without a header")
        return values

    return origin.load([_path(origin, entry, f"contact_matrices/{study}/contacts_matrix_{setting}.csv")], parse)


def _study(entry: _Entry, wanted: str | None) -> str:
    usual, own = next(iter(_STUDIES)), [study for study in _STUDIES if study in entry.studies]
    if not own or (wanted is not None and wanted not in own):
        others = f"; --dataset can name {', '.join(own)}" * bool(own)
        raise EpitkError(f"{wanted or usual} has no matrices for {entry.place.name}{others}")
    if wanted is None and own[0] != usual:
        log.warning("%s has no matrices for %s, so these are of --dataset %s", usual, entry.place.name, own[0])
    return wanted or own[0]


def _sizes(groups: Sequence[AgeGroup], people: np.ndarray, name: str) -> np.ndarray:
    oldest = len(people) - 1
    if any(group.first > oldest for group in groups):
        raise UsageError(f"--ages: the pyramid of {name} ends with {oldest}+, so no group can begin above {oldest}")
    return membership(groups, len(people)) @ people


def _pyramid(origin: Origin, entry: _Entry, groups: Sequence[AgeGroup]) -> Frame:
    return Frame(
        {
            "location": constant(entry.place.name, len(groups)),
            "age": Text.of(group.label for group in groups),
            "population": _sizes(groups, _people(origin, entry), entry.place.name),
        }
    )


def _warn_of_splits(groups: Sequence[AgeGroup], published: Sequence[AgeGroup]) -> None:
    cuts = [group.first for group in groups]
    split = [b.label for b in published if any(b.first < cut and (b.last is None or cut <= b.last) for cut in cuts)]
    if split:
        log.warning(
            "--ages splits the study's %s; all ages within one are taken to have the same contacts, "
            "and to be met in proportion to their numbers",
            enumerate_names(split),
        )


def _tell_of_reciprocity(contacts: np.ndarray, sizes: np.ndarray) -> None:
    """Two groups should report the same number of contacts with each other. The studies' matrices do not."""
    if not contacts.any():
        return
    given, balanced = (np.abs(np.linalg.eigvals(matrix)).max() for matrix in (contacts, reciprocal(contacts, sizes)))
    change = balanced / given - 1
    (log.warning if abs(change) > _NOTABLE_CHANGE else log.info)(
        "the matrix is not made reciprocal; that would change its largest eigenvalue, %.4g, by %+.1f%%",
        given,
        100 * change,
    )


def _matrix(origin: Origin, entry: _Entry, request: Request, groups: Sequence[AgeGroup]) -> Frame:
    study = _study(entry, request.dataset)
    setting, name = request.setting or "all", entry.place.name
    people, published = _people(origin, entry), _STUDIES[study]
    if len(people) <= published[-1].first:
        raise EpitkError(f"the pyramid of {name} ends with {len(people) - 1}+, which is too soon for {study}")
    for some in (groups, published):
        if not (sizes := _sizes(some, people, name)).all():
            raise EpitkError(f"the pyramid of {name} has nobody aged {some[int(np.argmin(sizes))].label}")
    contacts = regroup(_published(origin, entry, study, setting), published, groups, people)
    log.info("%s, %s, %s: the daily contacts of one person in the row's group with the column's", name, study, setting)
    _warn_of_splits(groups, published)
    _tell_of_reciprocity(contacts, _sizes(groups, people, name))
    labels = [group.label for group in groups]
    return Frame({"age": Text.of(labels), **dict(zip(labels, contacts.T.copy(), strict=True))})


def load(origin: Origin, request: Request) -> Loaded:
    if request.pyramid and (request.setting is not None or request.dataset is not None):
        raise UsageError("--pyramid is the same for every --setting and --dataset; leave those out")
    if request.setting is not None:
        choose("--setting", request.setting, SETTINGS)
    if request.dataset is not None:
        choose("--dataset", request.dataset, _STUDIES)
    groups = parse_groups(request.ages) if request.ages else _STUDIES["prem_2021"]
    entries = _entries(origin)

    def rows(names: Sequence[str]) -> Frame:
        if request.pyramid:
            return concat(_pyramid(origin, entries[name], groups) for name in names)
        if len(names) != 1:
            raise UsageError("a matrix is of one place; name it with --location, as --list shows them")
        return _matrix(origin, entries[names[0]], request, groups)

    return Loaded([entry.place for entry in entries.values()], rows)
