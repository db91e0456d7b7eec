"""Text files of any usual encoding, as UTF-8."""

import codecs

from epitk.errors import EpitkError, UsageError, log

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_TWICE_ENCODED_MARK = codecs.BOM_UTF8.decode("latin-1").encode()
_CONTROLS = bytes(set(range(32)) - set(b"\t\n\r\x0c\x1a"))
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "mac_roman", "cp850", "cp932", "gb18030", "cp949"]


def _marked(data: bytes) -> str | None:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    # UTF-16 without a mark has a zero in every other byte.
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > 0.3 * len(data[:400]) and min(even, odd) < 0.02 * len(data[:400]):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _code_page(data: bytes) -> str:
    """Western European unless the letters make no sense that way: short texts mislead a detector."""
    import charset_normalizer

    sample = b"\n".join([line for line in data[:1_000_000].splitlines() if not line.isascii()][:500])
    western = sample.decode("cp1252", errors="replace")
    odd = [c for c in western if not c.isascii() and not (c.isalpha() or c in "’‘“”–—°€£§«»\u00a0…±²³×")]
    foreign = sum(not c.isascii() for c in western) > 0.5 * sum(c.isalpha() for c in western)
    if not odd and not foreign:
        return "cp1252"
    guess = charset_normalizer.from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return guess.encoding if guess else "latin-1"


def to_utf8(data: bytes, source: str, encoding: str | None = None) -> bytes:
    encoding = encoding or _marked(data)
    if encoding is None:
        head = data[:65536]
        if len(head.translate(None, _CONTROLS)) < len(head):
            raise EpitkError(f"{source} is binary data in no format that epitk reads")
        try:
            if not data.isascii():
                data.decode()
        except UnicodeDecodeError:
            text = data.decode(errors="replace")
            not_ascii = len(text) - len(text.encode("ascii", "ignore"))
            if 4 * text.count("\ufffd") < not_ascii:
                log.warning("%s has stray bytes that are not UTF-8; each is read as \ufffd", source)
                return to_utf8(text.encode(), source)
            encoding = _code_page(data)
            log.warning("%s is not UTF-8; read as %s (if names look wrong, pass --encoding)", source, encoding)
    if encoding is not None:
        try:
            data = data.decode(encoding).encode()
        except LookupError:
            raise UsageError(f"--encoding: `{encoding}` is no known encoding; try cp1252 or utf-16") from None
        except UnicodeError:
            raise EpitkError(f"{source} is not valid {encoding}; name its encoding with --encoding") from None
    while data.startswith((codecs.BOM_UTF8, _TWICE_ENCODED_MARK)):
        data = data.removeprefix(codecs.BOM_UTF8).removeprefix(_TWICE_ENCODED_MARK)
    return data.removesuffix(b"\x1a")  # with which DOS ended a file
