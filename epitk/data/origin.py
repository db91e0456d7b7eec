"""Where a source's files come from: its own address, or a mirror in a folder or on another server."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from epitk.data.download import NotFound, download
from epitk.errors import EpitkError, enumerate_names
from epitk.tables.frame import Dialect, Frame
from epitk.tables.read import parse_bytes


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

    def read(self, paths: Sequence[str], narrow: Callable[[Frame], Frame] | None = None, alone: bool = False) -> Frame:
        """`paths` are the file's place under the source's address, then other names that it has had.

        `narrow` also vets a download before it is cached. A source that is one file `alone` may have any name.
        """

        def parse(data: bytes, name: str) -> Frame:
            return parse_bytes(data, name, self.dialect, narrow)

        names = list(dict.fromkeys([*(Path(path).name for path in paths), *paths, f"csse_covid_19_data/{paths[0]}"]))
        if self.mirror is not None and not is_url(self.mirror):
            file = self._local(Path(self.mirror.removeprefix("file://")).expanduser(), names, alone)
            try:
                return parse(file.read_bytes(), str(file))
            except OSError as error:
                raise EpitkError(f"cannot read {file}: {error.strerror}") from None
        if self.mirror is None:
            urls = [self.home + paths[0]]
        elif alone and re.search(r"://.*/.*\.(csv|parquet|gz|zst)(\?|$)", self.mirror):
            urls = [self.mirror]
        else:
            urls = [f"{self.mirror.rstrip('/')}/{folder}{name}" for name in names for folder in ("", f"{self.source}/")]
        errors = []
        for url in urls:
            try:
                return download(url, parse, self.offline, self.timeout)
            except NotFound as error:
                errors.append(error)
        raise errors[0]

    def _local(self, root: Path, names: Sequence[str], alone: bool) -> Path:
        if alone and root.exists() and not root.is_dir():
            return root
        if not root.is_dir():
            raise EpitkError(f"the mirror {root} is not a folder")
        folders = [root, *sorted(folder for folder in root.glob(f"{self.source}*") if folder.is_dir())]
        for file in (
            folder / f"{name}{packed}" for folder in folders for name in names for packed in ("", ".gz", ".zst")
        ):
            if file.is_file():
                return file
        others = sorted(folders[-1].glob("*.csv")) if alone else []
        if len(others) == 1:
            return others[0]
        hint = f"; name one of its files with --from: {enumerate_names(map(str, others))}" if others else ""
        raise NotFound(f"the mirror {root} has no {names[0]}{hint}")
