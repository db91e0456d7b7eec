"""Public and bundled data as one tidy table: the library's side of `epi-fetch`. A new source is a row of `SOURCES`."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from epitk.data.origin import Origin, is_url
from epitk.data.places import select
from epitk.data.source import Loaded, Request, from_long
from epitk.data.sources import contacts, erviss, jhu, nhsn, opendengue, owid, ukhsa, who
from epitk.errors import EpitkError, UsageError, positive, suggest
from epitk.tables.frame import Dialect, Frame, Text, constant
from epitk.tables.groups import split_names
from epitk.tables.read import read_frame
from epitk.tables.results import table_function
from epitk.tables.times import TimeLike


@dataclass(frozen=True)
class Source:
    description: str
    credit: str
    load: Callable[[Origin, Request], Loaded]
    home: str = ""
    takes: Sequence[str] = ("provinces",)  # of the fields of `Request`


def _bundled(name: str) -> Callable[[Origin, Request], Loaded]:
    return lambda *_: from_long(read_frame(Path(__file__).parent / "bundled" / f"{name}.csv"))


def _any_url(origin: Origin, request: Request) -> Loaded:
    """The table made long, with its numbers as they are. Only a line list is counted."""
    from epitk.data.audit import Audit
    from epitk.data.merging import merge_rows
    from epitk.data.reading.description import Findings, Stated
    from epitk.data.reading.understand import understand

    findings = Findings()
    reading = understand(origin.read([""], alone=True), Stated(), findings)
    table = reading.table
    if reading.is_line_list:
        if findings.refusals:
            raise EpitkError(f"{findings.refusals[0]}; that option is epi-clean's, so download the file for it")
        table = merge_rows(reading, np.ones(len(table), bool), rule=None, audit=Audit([], listing=False))
    if "location" not in table:
        table = Frame({"location": constant("all", len(table)), **table.columns})
    return from_long(table)


_JHU = "https://raw.githubusercontent.com/CSSEGISandData/COVID-19/master/csse_covid_19_data/"
_JHU_CREDIT = "JHU CSSE COVID-19 Data Repository (Dong, Du and Gardner 2020)"
SOURCES = {
    "boarding-school-flu": Source(
        "Boys in bed with influenza, 1978 (bundled)", "British Medical Journal 1978", _bundled("boarding-school-flu")
    ),
    "school-flu-2009": Source(
        "Onsets of influenza at a school, 2009 (bundled)", "Cauchemez et al., PNAS 2011", _bundled("school-flu-2009")
    ),
    "jhu": Source("COVID-19 by country and province", _JHU_CREDIT, jhu.load_global, _JHU),
    "jhu-us": Source("COVID-19 by US state and county", _JHU_CREDIT, jhu.load_us, _JHU),
    "owid": Source(
        "COVID-19 by country, with policy stringency",
        "Our World in Data; Oxford COVID-19 Government Response Tracker",
        owid.load,
        "https://catalog.ourworldindata.org/garden/covid/latest/compact/",
        takes=("provinces", "columns"),
    ),
    "who": Source(
        "COVID-19 by country",
        "World Health Organization",
        who.load,
        "https://srhdpeuwpubsa.blob.core.windows.net/whdh/COVID/",
        takes=("provinces", "columns"),
    ),
    "nhsn": Source(
        "Weekly admissions for influenza, COVID-19 and RSV by US state",
        "US CDC, National Healthcare Safety Network",
        nhsn.load,
        "https://data.cdc.gov/resource/",
        takes=("columns", "dataset"),
    ),
    "erviss": Source(
        "Weekly respiratory illness and viruses by European country",
        "ECDC, European Respiratory Virus Surveillance Summary",
        erviss.load,
        "https://raw.githubusercontent.com/EU-ECDC/Respiratory_viruses_weekly_data/main/data/",
        takes=("dataset", "as_of"),
    ),
    "ukhsa": Source(
        "A metric of infectious disease in England",
        "UK Health Security Agency data dashboard",
        ukhsa.load,
        "https://api.ukhsa-dashboard.data.gov.uk/",
        takes=("provinces", "columns", "dataset"),
    ),
    "opendengue": Source(
        "Dengue by country, in weeks, months or years",
        "OpenDengue, version 1.3 (Clarke et al.)",
        opendengue.load,
        "https://github.com/OpenDengue/master-repo/raw/main/data/releases/V1.3/",
        takes=("columns",),
    ),
    "contacts": Source(
        "A country's contact matrix or age pyramid",
        "Prem et al. 2021 and 2017; Mistry et al. 2021; UN World Population Prospects; from epydemix-data",
        contacts.load,
        "https://raw.githubusercontent.com/epistorm/epydemix-data/v1.2.0/",
        takes=("provinces", "dataset", "ages", "setting", "pyramid"),
    ),
}


def _sources() -> Frame:
    about = {"description": [s.description for s in SOURCES.values()], "credit": [s.credit for s in SOURCES.values()]}
    return Frame({"source": Text.of(SOURCES), **{name: Text.of(cells) for name, cells in about.items()}})


def _refuse_others(request: Request, source: str, entry: Source) -> None:
    for name in request.given():
        if name == "columns" and name not in entry.takes:
            raise UsageError(f"--columns: {source} gives all that it has already")
        if name not in entry.takes:
            others = [other for other in SOURCES if name in SOURCES[other].takes]
            raise UsageError(f"--{name.replace('_', '-')} does not apply to {source}, only to {', '.join(others)}")


@table_function
def fetch(
    source: str | None = None,
    *,
    location: str | Sequence[str] = (),
    provinces: bool = False,
    columns: str | Sequence[str] = (),
    dataset: str | None = None,
    as_of: TimeLike | None = None,
    ages: str | Sequence[str] = (),
    setting: str | None = None,
    pyramid: bool = False,
    list_only: bool = False,
    mirror: str | os.PathLike[str] | None = None,
    offline: bool = False,
    timeout: float = 30.0,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    sheet: str | None = None,
) -> Iterator[Frame]:
    """A source's counts by location and date. `list_only` gives its locations instead, or all the sources.

    Returns
    -------
    pyarrow.Table
        A row for each location and date. In the example:

        - `location`, `date`: where and when
        - `in_bed`: the source's own counts
        - `population`: of the location

        The COVID-19 sources have the totals `confirmed`, `deaths` and `recovered`, and nhsn has
        `flu_admissions`, `covid_admissions` and `rsv_admissions`. contacts gives `age` and a column for each group,
        or with `pyramid` `location`, `age` and `population`. `list_only` gives `location` alone, or without a source
        `source`, `description` and `credit`.

    Examples
    --------
    The bundled sets need no network. At the peak, 298 of the 763 boys were in bed.

    >>> import epitk
    >>> result = epitk.fetch("boarding-school-flu")
    >>> int(result.to_pandas().in_bed.max())
    298
    """
    if source is None:
        if not list_only:
            raise UsageError(f"name a source: {', '.join(SOURCES)} or a URL")
        yield _sources()
        return
    if source not in SOURCES and not is_url(source):
        hint = (
            "; epi-clean reads a file of your own" if os.path.exists(source) else suggest(source, SOURCES, "there are")
        )
        raise UsageError(f"`{source}` is neither a source nor a URL{hint}")
    entry = SOURCES.get(source) or Source(description="", credit="", load=_any_url, home=source)
    request = Request(
        provinces=provinces,
        columns=split_names(columns),
        dataset=dataset,
        as_of=as_of,
        ages=split_names(ages),
        setting=setting,
        pyramid=pyramid,
    )
    _refuse_others(request, source, entry)
    if mirror is None and source in SOURCES:
        mirror = os.environ.get("EPITK_MIRROR")
    origin = Origin(
        source=source.partition("-")[0],
        home=entry.home,
        mirror=os.fspath(mirror) if mirror else None,
        offline=offline,
        timeout=positive("--timeout", timeout),
        dialect=Dialect(encoding, decimal, date_order, sheet),
    )
    loaded = entry.load(origin, request)
    names = select(location, loaded.places, provinces)
    yield Frame({"location": Text.of(names)}) if list_only else loaded.rows(names)
