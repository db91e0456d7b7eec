"""All the rows of a data set on a Socrata server, such as data.cdc.gov (dev.socrata.com/docs/paging.html).

Only an empty page or the server's count ends a download. A short page does not, since a server may cap `$limit`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlencode

from epitk.data.paging import Broken, Page, Pages, Record, first_page, get_page, records
from epitk.errors import EpitkError, enumerate_names, log

DEFAULT_LIMIT = 1000  # the rows that a query without `$limit` gets
_LIMIT = 50_000  # the most that every version of the API allows


def _url(endpoint: str, **clauses: Any) -> str:
    query = urlencode({f"${name}": value for name, value in clauses.items()}, safe="$,()*")
    return f"{endpoint}{'&' if '?' in endpoint else '?'}{query}"


@dataclass(frozen=True)
class Query:
    fields: Sequence[str]
    keys: Sequence[str]  # the fields that tell rows apart; without an order by them, pages may overlap
    timeout: float

    def url(self, endpoint: str, offset: int = 0, limit: int = _LIMIT, direction: str = "") -> str:
        order = ",".join(key + direction for key in self.keys)
        return _url(endpoint, select=",".join(self.fields), order=order, limit=limit, offset=offset)

    def rows(self, url: str) -> list[Record]:
        return records(get_page(url, self.timeout).content, url)


def _count(endpoint: str, timeout: float, field: str = "*") -> int | None:
    """Of all rows, or of those that have a value in `field`. None from a mirror that cannot count."""
    try:
        (row,) = get_page(_url(endpoint, select=f"count({field})"), timeout).content
        ((name, value),) = row.items()
        return int(value) if name.casefold().startswith("count") else None
    except (EpitkError, ValueError, TypeError, AttributeError):
        return None


def _is_plain_file(query: Query, endpoint: str, first: Page) -> bool:
    """A file server dates its files, and gives the same whatever the query."""
    if not first.about or len(first.content) == DEFAULT_LIMIT:
        return False
    return len(first.content) > 1 and query.rows(query.url(endpoint, offset=1, limit=1)) == first.content


def _fields(page: Page) -> set[str]:
    return {name for row in page.content for name in row}


def _check_same_table(query: Query, first: Page, page: Page) -> None:
    if page.about.get("last-modified") != first.about.get("last-modified"):
        raise Broken("the data changed between pages")
    # A missing value is an absent key, so a field that is lost is surely a fault only if another takes its place.
    before, now = _fields(first), _fields(page)
    lost, gained = (before - now) & set(query.fields), now - before - set(query.fields)
    if lost and gained:
        raise Broken(f"the columns changed between pages, from {enumerate_names(lost)} to {enumerate_names(gained)}")


def _check_absent_field(field: str, endpoint: str, rows: Sequence[Record], timeout: float) -> None:
    """A whole page may rightly lack a field that others have, as in the weeks before it was collected."""
    received = sum(row.get(field) is not None for row in rows)
    expected = _count(endpoint, timeout, field)
    if expected is None:
        log.warning(
            "%s: a whole page has no `%s`, so those cells are empty; the server cannot count its values, so nothing "
            "shows whether they should be",
            endpoint,
            field,
        )
    elif expected != received:
        raise Broken(f"the server counts {expected:,} values of `{field}`, but its pages hold {received:,}")


def _check_end(query: Query, endpoint: str, rows: Sequence[Record], page_size: int) -> None:
    """Without a count, the empty page must be the end: nothing lies beyond it, and the last row has come."""
    beyond = [query.rows(query.url(endpoint, offset)) for offset in (len(rows), len(rows) + page_size)]
    try:
        last = query.rows(query.url(endpoint, limit=1, direction=" DESC"))
    except EpitkError:  # nor can this mirror sort backwards
        last = []
    if any(beyond) or any(row not in rows for row in last[:1]):
        raise Broken(f"the page after row {len(rows):,} is empty, though the server has later rows")
    log.warning("%s gives no count of its rows, so only an empty page shows that %d are all", endpoint, len(rows))


def all_rows(query: Query, endpoints: Sequence[str]) -> list[Record]:
    """From the first of `endpoints` that the server has."""
    by_url = {query.url(endpoint): endpoint for endpoint in endpoints}
    first = first_page(list(by_url), query.timeout)
    endpoint = by_url[first.url]
    if not records(first.content, first.url):
        raise Broken("the first page is empty")
    expected = _count(endpoint, query.timeout)
    if expected is None and _is_plain_file(query, endpoint, first):
        log.warning("%s is a plain file and no API, so nothing shows whether its rows are all", endpoint)
        return first.content
    pages = Pages(endpoint.rsplit("/", 1)[-1])
    pages.add(first, first.content, expected)
    fields_by_page = [_fields(first)]
    while expected is None or len(pages.rows) < expected:
        page = get_page(query.url(endpoint, len(pages.rows)), query.timeout)
        if not records(page.content, page.url):
            break
        _check_same_table(query, first, page)
        pages.add(page, page.content, expected)
        fields_by_page.append(_fields(page))
    if expected is None:
        _check_end(query, endpoint, pages.rows, len(first.content))
    else:
        pages.check_total(expected)
    if pages.count > 1:
        is_recounted = expected is None or _count(endpoint, query.timeout) == expected
        if not is_recounted or query.rows(first.url) != first.content:
            raise Broken("the data changed between pages")
    for field in query.fields:
        if 0 < sum(field in fields for fields in fields_by_page) < pages.count:
            _check_absent_field(field, endpoint, pages.rows, query.timeout)
    return pages.rows
