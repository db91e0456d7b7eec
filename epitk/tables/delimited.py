"""CSV and its kin. A regular file goes straight through Arrow's parser; any other is tidied row by row."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence

import pyarrow as pa
import pyarrow.csv

from epitk.errors import EpitkError, log
from epitk.tables.arrow import check_unique, strings
from epitk.tables.column_types import type_cells
from epitk.tables.frame import Dialect, Frame

_DELIMITERS = ",\t;|"
_SAMPLE = 200  # the first rows, among which the header is looked for


def _rows(text: str, delimiter: str) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)


def _delimiter(head: str, source: str) -> str:
    """The one that cuts most lines, the header among them, into the same number of cells."""

    def merit(delimiter: str) -> tuple[int, bool, int]:
        try:
            widths = [len(row) for row in itertools.islice(_rows(head, delimiter), 60) if row]
        except csv.Error:
            raise EpitkError(f"{source} is not a table: it has a cell of over 128 kB, or an open quote") from None
        lines, width = max(((n, width) for width, n in Counter(widths).items() if width > 1), default=(0, 0))
        return lines, delimiter != ",", width  # in a tie, the commas may be decimal ones

    best = max(_DELIMITERS, key=merit)
    lines = head.splitlines()[:60]
    if merit(best)[0] == 0:
        return " " if merit(" ")[0] >= max(2, len(lines) - 1) else ","
    # One column of decimal commas: the header alone has no comma.
    if (
        best == ","
        and "," not in lines[0]
        and all(re.fullmatch(r"-?\d+(,\d+)?|", line) for line in lines[1:-1] or lines[1:])
    ):
        return ";"
    return best


def _is_number(cell: str) -> bool:
    return re.fullmatch(r"[-+]?[\d.,]+([eE][-+]?\d+)?", cell) is not None


def _filled(row: Sequence[str]) -> int:
    return sum(map(bool, row))


def _is_tags(row: Sequence[str]) -> bool:
    """The Humanitarian Exchange Language puts such as #date and #affected+killed under the header."""
    return _filled(row) > 1 and all(re.fullmatch(r"(#[a-z]\w+( ?\+\w+)*)?", cell) for cell in row)


def _is_header(row: Sequence[str], width: int) -> bool:
    return _filled(row) > width / 2 or (_filled(row) == 1 and width == 2 and len(row) > 1 and not row[0])


def _column_names(header: Sequence[str], source: str) -> list[str]:
    if all(_is_number(name) or re.fullmatch(r"\d{4}-\d\d-\d\d", name) for name in header if name):
        raise EpitkError(f"{source} has no header: its first row must name the columns")
    names = [" ".join(name.split()) or f"column_{k + 1}" for k, name in enumerate(header)]
    check_unique(names, source)
    return names


def _regular(data: bytes, head: str, delimiter: str, source: str) -> pa.Table | None:
    """By Arrow's parser. None if the first rows show that the file needs tidying, or if it does not parse."""
    sample = [[cell.strip() for cell in row] for row in itertools.islice(_rows(head, delimiter), 20)]
    header = sample[0]
    if not header or not all(header) or delimiter == " " or header[0].startswith("#") or header in sample[1:]:
        return None
    if f'{delimiter} "' in head or any("\n" in name for name in header) or any(row and not any(row) for row in sample):
        return None
    if any(map(_is_tags, sample)):
        return None
    names = _column_names(header, source)
    try:
        return pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(use_threads=False, column_names=names, skip_rows=1, block_size=1 << 24),
            pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=True, ignore_empty_lines=len(names) > 1),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()), null_values=[""], strings_can_be_null=True
            ),
        )
    except pa.ArrowInvalid:
        return None


def _is_comment(row: Sequence[str]) -> bool:
    return row[0].startswith("# ") or (row[0] == "#" and _filled(row) == 1)


def _header_row(rows: Sequence[Sequence[str]], width: int) -> int:
    """`width` is the most cells that a row fills."""
    first = rows[0]
    if len(first) > 1 and all(first) and sum(len(row) == len(first) for row in rows) > len(rows) / 2:
        return 0
    candidates = [k for k, row in enumerate(rows[:_SAMPLE]) if _is_header(row, width)]
    # A title can hold a comma, but then it has fewer cells than the rows below it.
    return next((k for k in candidates if _filled(rows[k]) >= width - 1 and len(rows[k]) >= width), candidates[0])


def from_rows(rows: Sequence[Sequence[str]], source: str, cut_short: bool = False) -> pa.Table:
    """Rows of text cells as a table, without title rows, footnotes, empty rows and repeated headers."""
    stripped = ([cell.strip() for cell in row] for row in rows)
    lines = {number: row for number, row in enumerate(stripped, start=1) if any(row) and not _is_comment(row)}
    if not lines:
        raise EpitkError(f"{source} is empty")
    rows = list(lines.values())
    width = max(map(_filled, rows[:_SAMPLE]))
    [(usual_length, _)] = Counter(len(row) for row in rows[:_SAMPLE] if _filled(row) == width).most_common(1)
    top = _header_row(rows, width)
    header, notes = rows[top], rows[:top]
    numbers = [number for number in list(lines)[top + 1 :] if lines[number] != header]  # of the table's own lines
    if numbers and _is_tags(lines[numbers[0]]):
        notes.append(lines[numbers.pop(0)])
    while len(numbers) > 1:
        last = lines[numbers[-1]]
        if not _is_footnote(last, len(header), cut_short=cut_short and len(last) < usual_length):
            break
        notes.append(lines[numbers.pop()])
    if notes:
        log.info("%s: skipped %d rows around the table, such as `%s`", source, len(notes), max(notes[0], key=len)[:50])

    body = [lines[number] for number in numbers]
    named = max(k + 1 for k, name in enumerate(header) if name)
    for number, row in zip(numbers, body, strict=True):
        if len(row) < named or any(row[len(header) :]):
            ending = "; the file seems cut off" if number == numbers[-1] and len(row) < named else ""
            raise EpitkError(f"{source}, line {number}: {len(row)} cells where the header has {named}{ending}")
    kept = [k for k, name in enumerate(header) if name or any(k < len(row) and row[k] for row in body)]
    names = _column_names([header[k] for k in kept], source)
    return pa.Table.from_arrays([strings([row[k] if k < len(row) else "" for row in body]) for k in kept], names)


def _is_footnote(row: Sequence[str], width: int, cut_short: bool) -> bool:
    words = " ".join(row).split()
    prose = len(words) > 2 or words[0].endswith(":") or words[0].startswith("*")
    if width == 1 or not re.search(r"[^\W\d]{2}", row[0]) or (cut_short and not prose):
        return False
    return _filled(row) == 1 or (len(row) < width and prose and not any(map(_is_number, row)))


def read_delimited(data: bytes, source: str, dialect: Dialect) -> Frame:
    """`data` is UTF-8."""
    if declared := re.match(rb'"?sep=(.)"?[\r\n]+', data):
        data = data[declared.end() :]
    end = data.find(b"\n", 1 << 16)
    head = data[: end if end > 0 else len(data)].decode()
    if not head.strip():
        raise EpitkError(f"{source} is empty")
    if re.match(r"\s*<(!doctype|html|\?xml|head|body)", head, re.IGNORECASE):
        raise EpitkError(f"{source} is a web page, not a table")
    delimiter = declared[1].decode() if declared else _delimiter(head, source)
    if data.count(b'"') % 2 and re.search(rb'[\n,;\t]"[^"]*\Z', data):
        raise EpitkError(f"{source} ends inside a quoted cell; the file seems cut off")
    table = _regular(data, head, delimiter, source)
    if table is None or _needs_tidying(table, data):
        try:
            rows = list(_rows(data.decode(), delimiter))
        except csv.Error as error:
            raise EpitkError(f"{source} is not a table: {error}") from None
        table = from_rows(rows, source, cut_short=not data.endswith((b"\n", b"\r")))
    return type_cells(table, source, dialect, delimiter)


def _needs_tidying(table: pa.Table, data: bytes) -> bool:
    """Whether a file that parsed has a repeated header or a footnote padded with delimiters."""
    if table.num_columns == 1 or not table.num_rows:
        return False
    header = data[: data.find(b"\n") + 1]
    last = [cell or "" for cell in table.slice(table.num_rows - 1).to_pylist()[0].values()]
    repeated = bool(header) and data.find(b"\n" + header) >= 0
    return repeated or not "".join(last).strip() or _is_footnote(last, len(last), cut_short=False)
