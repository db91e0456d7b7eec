"""Downloads, through a cache that holds only whole files that could be read."""

import contextlib
import hashlib
import json
import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from epitk.engine.cache import cache_folder
from epitk.errors import EpitkError, UsageError, log, report_progress
from epitk.tables.atomic import atomic_file
from epitk.tables.read import unpacked_limit
from epitk.version import VERSION

_ATTEMPTS = 4
_FIRST_PAUSE = 0.5  # seconds; each later one is twice as long
_TRY_AGAIN = (202, 408, 429)  # still being prepared, timed out, too many requests
_LONGEST_DOWNLOAD = 60  # time-outs; a server that sends a byte now and then must not hold a job for ever
_LONGEST_WAIT = 120.0  # seconds that a Retry-After may ask for, unless --timeout is longer

Parsed = TypeVar("Parsed")


class NotFound(EpitkError):
    pass


class Unreachable(EpitkError):
    """Every attempt met a failure that may pass."""

    def __init__(self, url: str, reason: str, tries: int) -> None:
        super().__init__(
            f"cannot download {url} in {tries} {'tries' if tries > 1 else 'try'}: {reason}; --from names a copy"
        )
        self.url = url
        self.reason = reason


@dataclass(frozen=True)
class Answer:
    about: dict[str, str]  # the headers that tell one version from another; in the cache also the day it was `fetched`
    body: bytes


class _Transient(Exception):
    """A failure that another attempt may not meet."""

    def __init__(self, reason: str, pause: float = 0) -> None:
        super().__init__(reason)
        self.pause = pause


def _load(path: Path | None) -> Answer | None:
    """An entry is a line of JSON and then the file, so that one rename replaces both."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        if path:
            head, _, body = path.read_bytes().partition(b"\n")
            if (about := json.loads(head))["sha256"] == hashlib.sha256(body).hexdigest():
                return Answer(about, body)
    return None


def _store(path: Path | None, answer: Answer) -> None:
    about = {**answer.about, "sha256": hashlib.sha256(answer.body).hexdigest(), "fetched": time.strftime("%Y-%m-%d")}
    try:
        if path:
            path.parent.mkdir(parents=True, exist_ok=True)
            with atomic_file(path) as file:
                file.write(json.dumps(about).encode() + b"\n")
                file.write(answer.body)
    except OSError as error:
        log.warning("cannot keep the download in %s (%s); set EPITK_CACHE", path and path.parent, error.strerror)


def _body(response: Any, url: str, timeout: float) -> bytes:
    body, deadline = bytearray(), time.monotonic() + _LONGEST_DOWNLOAD * timeout
    length = response.headers.get("content-length", "")
    for piece in response.iter_bytes():
        body += piece
        report_progress(
            url.partition("?")[0].rsplit("/", 1)[-1],
            response.num_bytes_downloaded,
            int(length) if length.isdecimal() else None,
        )
        if len(body) > unpacked_limit():
            raise EpitkError(f"{url} is over {unpacked_limit():,} bytes, the limit; see EPITK_MAX_INPUT")
        if time.monotonic() > deadline:
            raise EpitkError(f"{url} took over {_LONGEST_DOWNLOAD * timeout:g} s; raise --timeout")
    # With neither a length nor chunks, a dropped connection looks like the end. Text then stops in mid-line.
    framed = length or "chunked" in response.headers.get("transfer-encoding", "")
    if not framed and b"\0" not in body[:1000] and not body.endswith((b"\n", b"]", b"}")):
        raise _Transient("the download was cut off")
    return bytes(body)


def _seconds_to_wait(retry_after: str) -> float:
    """The header gives seconds or a date."""
    from email.utils import mktime_tz, parsedate_tz

    if retry_after.strip().isdecimal():
        return float(retry_after)
    with contextlib.suppress(ValueError, OverflowError):
        if parsed := parsedate_tz(retry_after):
            return max(0.0, mktime_tz((*parsed[:9], parsed[9] or 0)) - time.time())
    return 0.0


def _complaint(response: Any) -> str:
    """What an API says is wrong with a query, such as a column that it does not have."""
    with contextlib.suppress(ValueError, KeyError, TypeError):
        message = str(json.loads(next(response.iter_bytes(1 << 16), b""))["message"])
        return f" ({''.join(filter(str.isprintable, message))[:300]})"
    return ""


def _request(url: str, known: dict[str, str], timeout: float) -> Answer | None:
    """None if the server says that the cached copy is current."""
    import httpx

    conditions = {"If-None-Match": known.get("etag"), "If-Modified-Since": known.get("last-modified")}
    headers = {"User-Agent": f"epitk/{VERSION}", **{name: value for name, value in conditions.items() if value}}
    try:
        with httpx.stream("GET", url, headers=headers, timeout=timeout, follow_redirects=True) as response:
            status = response.status_code
            answer = f"the server answered {status} {response.reason_phrase}"
            if status == 304 and known:
                return None
            if status in _TRY_AGAIN or status >= 500:
                raise _Transient(answer, _seconds_to_wait(response.headers.get("retry-after", "")))
            if status != 200:
                answer += _complaint(response) if status == 400 else ""
                raise (NotFound if status in (404, 410) else EpitkError)(f"cannot download {url}: {answer}")
            about = {name: response.headers[name] for name in ("etag", "last-modified") if name in response.headers}
            return Answer(about, _body(response, url, timeout))
    except (httpx.InvalidURL, httpx.UnsupportedProtocol) as error:
        raise UsageError(f"`{url}` is not a usable address: {error}") from None
    except httpx.TimeoutException:
        raise _Transient(f"no answer in {timeout:g} s") from None
    except httpx.HTTPError as error:
        raise _Transient(str(error) or type(error).__name__) from None


def _request_with_retries(url: str, known: dict[str, str], timeout: float) -> Answer | None:
    """`_request`, again after each failure that may pass, and never sooner than the server asks."""
    attempt = 1
    while True:
        try:
            return _request(url, known, timeout)
        except _Transient as failure:
            if failure.pause > max(_LONGEST_WAIT, timeout):
                wait = f"{failure}, and asks for a wait of {failure.pause:.0f} s, which a longer --timeout allows"
                raise Unreachable(url, wait, attempt) from None
            if attempt == _ATTEMPTS:
                raise Unreachable(url, str(failure), attempt) from None
            log.info("%s: %s; trying again", url, failure)
            time.sleep(max(failure.pause, min(_FIRST_PAUSE, timeout / 4) * 2 ** (attempt - 1)))
            attempt += 1


def get(url: str, timeout: float) -> Answer:
    """Past the cache, as one page of several must be."""
    answer = _request_with_retries(url, {}, timeout)
    assert answer is not None  # there was no copy to call current
    return answer


def cached(
    url: str,
    renew: Callable[[dict[str, str]], Answer | None],
    parse: Callable[[bytes, str], Parsed],
    offline: bool,
) -> Parsed:
    """`renew` is told about the cached copy, and gives a whole new one, or None if that is current."""
    folder = cache_folder("downloads")
    path = folder and folder / hashlib.sha256(url.encode(errors="replace")).hexdigest()[:40]
    kept = _load(path)
    if offline or os.environ.get("EPITK_OFFLINE", "0") not in ("", "0"):
        if kept is None:
            raise NotFound(f"{url} is not in the cache; fetch it once without --offline, or name a copy with --from")
        return parse(kept.body, url)
    try:
        fresh = renew(kept.about if kept else {})
    except Unreachable as failure:
        if kept is None:
            raise
        day = kept.about["fetched"]
        log.warning("%s: %s; using the copy of %s, which may be out of date", failure.url, failure.reason, day)
        fresh = None
    answer = fresh or kept
    assert answer is not None  # only a copy that is kept can be called current
    parsed = parse(answer.body, url)  # first, so that what cannot be read is never stored
    if fresh:
        _store(path, fresh)
    return parsed


def download(url: str, parse: Callable[[bytes, str], Parsed], offline: bool, timeout: float) -> Parsed:
    return cached(url, lambda known: _request_with_retries(url, known, timeout), parse, offline)
