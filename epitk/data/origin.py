"""Where a source's files come from: its own address, or a mirror in a folder or on another server."""

import csv
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

from epitk.data.download import NotFound, Parsed, download
from epitk.errors import EpitkError, enumerate_names, log
from epitk.tables.frame import Dialect, Frame
from epitk.tables.read import BINARY_STARTS, parse_bytes


def is_url(text: str) -> bool:
    return re.match(r"https?://", text, re.IGNORECASE) is not None


@dataclass(frozen=True)
class Origin:
    source: str  # a mirror of several sources keeps each in a folder whose name starts with this
    home: str
    mirror: str | None
    offline: bool
    timeout: float
    dialect: Dialect

    @property
    def local(self) -> Path | None:
        """The mirror, if it is a folder or a file on this machine."""
        if self.mirror is None or is_url(self.mirror):
            return None
        return Path(self.mirror.removeprefix("file://")).expanduser()

    @property
    def is_one_file(self) -> bool:
        if self.local is not None:
            return self.local.exists() and not self.local.is_dir()
        return re.search(r"://.*/.*\.(csv|parquet|gz|zst|json|zip)(\?|$)", self.mirror or "") is not None

    def read(self, paths: Sequence[str], narrow: Callable[[Frame], Frame] | None = None, alone: bool = False) -> Frame:
        """`paths` are the file's place under the source's address, then other names that it has had.

        `narrow` also vets a download before it is cached. A source that is one file `alone` may have any name.
        """

        def parse(data: bytes, name: str) -> Frame:
            return parse_bytes(data, name, self.dialect, narrow)

        names = list(dict.fromkeys([*(Path(path).name for path in paths), *paths, f"csse_covid_19_data/{paths[0]}"]))
        if self.local is not None:
            return read_file(self._local(names, alone), parse)
        return self._download(self.urls(paths[0], names, alone), parse)

    def load(
        self, paths: Sequence[str], parse: Callable[[bytes, str], Parsed], copies: str = "", alone: bool = False
    ) -> Parsed:
        """A file that only its whole path identifies. In a folder that lacks it, `copies` is a glob of other names."""
        if self.local is None:
            return self._download(self.urls(paths[0], paths, alone), parse)
        if alone and self.is_one_file:
            return read_file(self.local, parse)
        if file := self._named(paths):
            return read_file(file, parse)
        others = self.matching(copies) if copies else []
        if len(others) != 1:
            raise self._lacks(paths[0], others)
        log.info("the mirror has no %s, so %s is read", paths[0], others[0])
        return read_file(others[0], parse)

    def urls(self, path: str, names: Sequence[str], alone: bool) -> list[str]:
        """Where to look, in turn. A server may hold the file by one of its `names`, or stand in for the publisher."""
        if self.mirror is None:
            return [self.home + path]
        if alone and self.is_one_file:
            return [self.mirror]
        root = self.mirror.rstrip("/")
        copies = [f"{root}/{folder}{name}" for name in names for folder in ("", f"{self.source}/")]
        return list(dict.fromkeys([*copies, root + urlsplit(self.home).path + path]))

    def matching(self, pattern: str) -> list[Path]:
        """The files of a local mirror whose names fit a glob."""
        return [file for folder in self._folders() for file in sorted(folder.glob(pattern)) if file.is_file()]

    def warn_unless_named(self, dataset: str) -> None:
        """One file is read whatever was asked for, and its rows may not show which table it is."""
        if self.is_one_file and dataset.casefold() not in str(self.mirror).casefold():
            log.warning("--from names one file, which is read as it is; its name does not say that it is %s", dataset)

    def _download(self, urls: Sequence[str], parse: Callable[[bytes, str], Parsed]) -> Parsed:
        errors = []
        for url in urls:
            try:
                return download(url, parse, self.offline, self.timeout)
            except NotFound as error:
                errors.append(error)
        raise errors[0]

    def _folders(self) -> list[Path]:
        """The mirror itself, a folder `sources` of several sources' files, and the source's own folder in either."""
        if self.local is None or not self.local.is_dir():
            raise EpitkError(f"the mirror {self.local} is not a folder")
        shared = [folder for folder in (self.local, self.local / "sources") if folder.is_dir()]
        own = [folder for parent in shared for folder in sorted(parent.glob(f"{self.source}*")) if folder.is_dir()]
        return shared + own

    def _named(self, names: Sequence[str]) -> Path | None:
        files = (
            folder / f"{name}{packed}" for folder in self._folders() for name in names for packed in ("", ".gz", ".zst")
        )
        return next((file for file in files if file.is_file()), None)

    def _local(self, names: Sequence[str], alone: bool) -> Path:
        if alone and self.local and self.is_one_file:
            return self.local
        if file := self._named(names):
            return file
        last = [folder for folder in self._folders() if folder == self.local or folder.name != "sources"][-1]
        others = sorted(last.glob("*.csv")) if alone else []
        if len(others) != 1:
            raise self._lacks(names[0], others)
        return others[0]

    def _lacks(self, name: str, others: Sequence[Path]) -> NotFound:
        hint = f"; name one of its files with --from: {enumerate_names(map(str, others))}" if others else ""
        return NotFound(f"the mirror {self.local} has no {name}{hint}")


def _check_last_line(data: bytes, source: str) -> None:
    """A published CSV ends with a line break and has no footnote, which a row that is cut off would pass for."""
    is_binary = data.startswith(BINARY_STARTS) or b"\0" in data[:1000]
    is_json = re.match(rb"(\xef\xbb\xbf)?\s*[\[{]", data)
    if is_binary or is_json or data.endswith((b"\n", b"\r")) or b"\n" not in data:
        return
    header = data[: data.find(b"\n")].decode(errors="replace")
    last = data[data.rfind(b"\n") + 1 :].decode(errors="replace")
    delimiter = max(",;\t", key=header.count)
    try:
        wanted, found = (len(next(csv.reader([line], delimiter=delimiter))) for line in (header, last))
    except csv.Error:  # no CSV, which the reader will say
        return
    if found < wanted:
        raise EpitkError(
            f"{source} seems cut off: its last line has {found} of {wanted} cells, and no line break; copy it again"
        )
    log.warning("%s ends without a line break; if it is cut off, its last value is wrong and rows are missing", source)


def read_file(file: Path, parse: Callable[[bytes, str], Parsed]) -> Parsed:
    try:
        data = file.read_bytes()
    except OSError as error:
        raise EpitkError(f"cannot read {file}: {error.strerror}") from None
    _check_last_line(data, str(file))
    return parse(data, str(file))
