"""Which columns are places, which of them becomes the `location`, and one name for each place."""

import re
from collections.abc import Sequence

import numpy as np

from epitk.data.places import country, fold
from epitk.data.reading.description import Role, Stated
from epitk.data.reading.words import PLACE, PLACE_LEVELS, says
from epitk.data.source import renamed
from epitk.errors import enumerate_names, log
from epitk.tables.frame import Frame, Text, as_text, missing, plain_name, varies
from epitk.tables.groups import count_groups

# The first of these that a table has is its location, and the rows of any others within it are summed.
_USUAL = ["location", "combined_key", "country", "country_region", "countriesandterritories", "country_name", "entity"]
_USUAL += ["place", "region", "state", "province_state", "province", "county", "district", "area", "areaname", "city"]
_COUNTRY_CODES = ("country_code", "iso_code", "iso2", "iso3", "geoid", "countryterritorycode")


def usual_places(table: Frame, stated: Stated) -> list[str]:
    """In order of preference."""
    names = [name for name in table if plain_name(name) in _USUAL and stated.roles.get(name, Role.PLACE) == Role.PLACE]
    return sorted((n for n in names if not missing(table[n]).all()), key=lambda name: _USUAL.index(plain_name(name)))


def is_place(table: Frame, name: str, stated: Stated) -> bool:
    """By its name, or else because it holds countries."""
    if name in stated.roles or name == stated.place:
        return name == stated.place or stated.roles[name] == Role.PLACE
    if plain_name(name) in _USUAL or says(name, "stratum", *PLACE):
        return plain_name(name) in _USUAL or not says(name, "stratum") or says(name, *PLACE_LEVELS)
    column = table[name]
    labels = column.labels[:50] if isinstance(column, Text) else []
    return 2 * sum(bool(country(label)) for label in labels) > len(labels) > 0


def _level(name: str) -> int | None:
    return next((k for k, level in enumerate(PLACE_LEVELS) if says(name, level)), None)


def is_finer(table: Frame, name: str, than: str) -> bool:
    """Whether `name` divides the places of `than`, as counties do states, or only tells namesakes apart."""
    own, other = _level(name), _level(than)
    if says(name, "area_kind"):
        return False
    if own is not None and other is not None and own != other:
        return own > other
    named = table.take(~missing(table[name]))
    lies_in_one = count_groups(named, [name, than]) <= 1.2 * count_groups(named, [name])
    return lies_in_one or count_groups(table, [name]) > count_groups(table, [than])


def choose_location(table: Frame, keys: Sequence[str], labels: Sequence[str], stated: Stated) -> str | None:
    """A usual name of a place comes first, unless it would take a sum over places of another name."""
    usual = usual_places(table, stated)
    if stated.place or "location" in usual:
        return stated.place or "location"

    def places_among(names: Sequence[str]) -> list[str]:
        return [n for n in names if n not in stated.by and is_place(table, n, stated) and not says(n, "area_kind")]

    places = places_among(keys)
    if usual and set(places) <= set(usual):
        return usual[0]
    places = places or [name for name in places_among(labels) if varies(table[name]) and not says(name, "code")]
    finest = None
    for name in places:
        if finest is None or (count_groups(table, [name]) > 1 and is_finer(table, name, finest)):
            finest = name
    return finest


def _qualified(places: Text, within: Text) -> Text:
    """`Elm, Northia` and `Elm, Southia`. A name that only one place has stays as it is."""
    pairs = np.unique(places.codes.astype(np.int64) * len(within.labels) + within.codes)
    shared = {places.labels[code] for code in np.flatnonzero(np.bincount(pairs // len(within.labels)) > 1).tolist()}
    if shared:
        log.info("places share a name (%s), so each is named with where it lies", enumerate_names(sorted(shared), 3))
    return renamed(places, within, lambda place, where: f"{place}, {where}" if place in shared and where else place)


def location_labels(table: Frame, name: str, qualifiers: Sequence[str]) -> Text:
    """Spellings that differ only in case or punctuation are one place. Countries get their usual names."""
    places = as_text(table[name]).compact()
    codes = next((other for other in table if plain_name(other) in _COUNTRY_CODES and other != name), None)
    if re.match("countr|entity|iso|adm_?0", plain_name(name)) or (codes and name == "location"):
        places = renamed(places, as_text(table[codes]) if codes else places, lambda n, code: country(n, code) or n)
    first: dict[str, str] = {}
    # Punctuation is all that tells the ages <5 and 5+ apart.
    spelling = [label.casefold() if re.search(r"\d\s*\+|[<>≤≥]", label) else fold(label) for label in places.labels]
    places = places.relabel(
        first.setdefault(s or label, label) for s, label in zip(spelling, places.labels, strict=True)
    )
    if (nameless := missing(places)).any():
        log.warning("%d rows have no location, and are kept as `unknown`", nameless.sum())
        places = places.relabel(label or "unknown" for label in places.labels)
    for qualifier in qualifiers:
        places = _qualified(places, as_text(table[qualifier]))
    return places
