"""One name for each place, whichever source it comes from, and finding places by what a user calls them."""

import csv
import functools
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from epitk.errors import UsageError, enumerate_names, log, suggest


@functools.cache
def listed(file: str) -> list[dict[str, str]]:
    """The rows of one of the tables of places beside this file."""
    with open(Path(__file__).with_name(file), encoding="utf-8") as lines:
        return list(csv.DictReader(lines))


def fold(name: str) -> str:
    """Without case, accents, punctuation and the words that spellings differ in."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", name.casefold()) if not unicodedata.combining(c))
    words = re.findall(r"[^\W_]+", re.sub(r"[.'’]", "", plain).replace("&", " and "))
    return " ".join("saint" if word == "st" else word for word in words if word != "the")


@functools.cache
def _countries(codes: bool) -> dict[str, str]:
    keys = ["iso2", "iso3"] if codes else []
    rows = listed("countries.csv")
    found = {
        fold(alias): row["name"] for row in rows for alias in [*row["aliases"].split("|"), *map(row.get, keys)] if alias
    }
    return found | {fold(row["name"]): row["name"] for row in rows} | {"us": "United States", "usa": "United States"}


def country(name: str, code: str = "") -> str | None:
    """The name that epitk uses, from an ISO code or else from any usual spelling."""
    by_code = _countries(codes=True).get(fold(code)) if len(code.strip()) in (2, 3) else None
    by_name = _countries(codes=False)
    return by_code or by_name.get(fold(name)) or by_name.get(fold(re.sub(r"[(\[].*", "", name)))


def country_population(name: str) -> float:
    """By epitk's name for it; NaN if it is not known. docs/sources.md gives the figures' years and origin."""
    known = (row["population"] for row in listed("countries.csv") if row["name"] == name)
    return float(next(known, "") or math.nan)


def same_place_key(name: str) -> str:
    return fold(_countries(codes=False).get(fold(name), name))


def state_code(name: str) -> str:
    return next((row["code"] for row in listed("us_states.csv") if row["name"] == name), "")


def group_members(name: str) -> list[str]:
    key = {"european union": "eu", "eu27": "eu", "eu 27": "eu"}.get(fold(name), fold(name))
    return [row["name"] for row in listed("countries.csv") if key and key in row["groups"].casefold().split("|")]


@dataclass(frozen=True)
class Place:
    name: str
    parent: str | None = None  # the place that it is part of
    aliases: Sequence[str] = ()
    aggregate: bool = False  # such as World: left out unless it is named


def _unless_named(places: Sequence[Place]) -> list[str]:
    return [place.name for place in places if place.parent is None and not place.aggregate]


def _matches(text: str, places: Sequence[Place]) -> list[str] | None:
    key, official = fold(text), _countries(codes=True).get(fold(text))
    tests = [
        lambda place: fold(place.name) == key,
        lambda place: place.parent is None and key in map(fold, place.aliases),
        lambda place: place.name == official,
        lambda place: key in map(fold, place.aliases),
    ]
    for test in tests:
        if found := list(dict.fromkeys(place.name for place in places if test(place))):
            if len(found) > 1:
                raise UsageError(
                    f"--location {text} could be any of: {'; '.join(found[:8])}" + "; ..." * (len(found) > 8)
                )
            return found
    if members := group_members(text):
        names = {place.name for place in places}
        if absent := [name for name in members if name not in names]:
            log.warning("%s: the source has no %s", text, enumerate_names(absent))
        return [name for name in members if name in names] or None
    return _unless_named(places) if key == "all" else None


def _first_places(pieces: list[str], places: Sequence[Place]) -> tuple[list[str], list[str]]:
    """What the first pieces name, and the pieces after those. A comma may lie within a name, so the longest wins."""
    for length in range(min(4, len(pieces)), 0, -1):
        if found := _matches(",".join(pieces[:length]), places):
            return found, pieces[length:]
    known = [name for place in places for name in (place.name, *place.aliases[:1])]
    hint = suggest(pieces[0].strip(), known) or "; --list shows them"
    raise UsageError(f"--location: the source has no place `{pieces[0].strip()}`{hint}")


def select(wanted: str | Iterable[str], places: Sequence[Place], parts: bool) -> list[str]:
    """The names of the places wanted, or of all. With `parts`, a place gives way to its provinces."""
    chosen: list[str] = []
    for text in [wanted] if isinstance(wanted, str) else wanted:
        pieces = text.split(",")
        while pieces:
            found, pieces = _first_places(pieces, places)
            chosen += found
    chosen = chosen or _unless_named(places)
    if parts:
        children: dict[str | None, list[str]] = {}
        for place in places:
            children.setdefault(place.parent, []).append(place.name)
        chosen = [name for whole in chosen for name in children.get(whole, [whole])]
    return list(dict.fromkeys(chosen))
