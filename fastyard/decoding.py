"""Turns the bytes of a user's file into text."""

import codecs
import re
from collections.abc import Iterable

from fastyard.errors import InputError, warn

# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# In order of preference, where the bytes do not decide.
_LATIN_PAGES = ("cp1252", "cp1250", "cp1254", "cp1257")
_OTHER_PAGES = ("gb18030", "cp1251", "cp932", "cp949", "cp950", "cp1253", "cp1256", "cp1255")
_SAMPLE_BYTES = 2**16
_TELLING_BYTES = 32  # fewer say nothing about the language

_FOREIGN_WORD = re.compile(rb"(?<![@-\xff])[@-\x7f]*+[\x80-\xff][@-\xff]*")
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_MISREAD_POLISH = re.compile(r"£[^\W\d]|ÿ|œ[^ui]")  # Ł, ź and ś, as cp1252 shows them
_CONTROL = re.compile("[\x01-\x08\x0e-\x19]")
_CODE_FENCE = re.compile(r"\A(\s*)```[\w =.-]*(\n.*\n)```\s*\Z", re.DOTALL)
_INVISIBLE = {"\r\n": "\n", "\r": "\n", "\0": "", "\ufeff": "", "\u200b": "", "\xa0": " ", "\u202f": " "}


def decode(
    data: bytes,
    source: str,
    encoding: str | None = None,
    *,
    expected: Iterable[str] = (),
    remedy: str = "save the file as UTF-8",
) -> str:
    """The text of a file named `source`, with LF line ends and plain spaces.

    A legacy code page has to be guessed, with a warning that ends in `remedy`. A page in which the
    `expected` words occur is preferred.
    """
    encoding = _marked_encoding(data) or encoding
    if encoding:
        text = _decode_as(data, source, encoding, remedy)
    else:
        try:
            text = data.decode()
        except UnicodeDecodeError:
            _refuse_binary(data[:_SAMPLE_BYTES].decode("latin-1"), source)
            text = _decode_legacy(data, source, expected, remedy)
    _refuse_binary(text[:_SAMPLE_BYTES], source)
    for found, plain in _INVISIBLE.items():
        if found[0] in text:
            text = text.replace(found, plain)
    return _CODE_FENCE.sub(r"\1\2", text.removesuffix("\x1a"))


def _marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the zero in every other byte of UTF-16."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:1000:2], data[1:1000:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and others.count(0) < len(others) / 10:
            return encoding
    return None


def _refuse_binary(sample: str, source: str) -> None:
    if len(_CONTROL.findall(sample)) > 2 + len(sample) / 100:
        raise InputError(f"{source}: this is not a text file.")


def _decode_as(data: bytes, source: str, encoding: str, remedy: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(f"{source}, line {line}: this is not valid {encoding} text; {remedy}.") from None
    except (LookupError, ValueError):
        raise InputError(
            f"{source}: {encoding!r} is not a known text encoding. Examples: utf-8, cp1252, cp1251, gbk."
        ) from None


def _decode_legacy(data: bytes, source: str, expected: Iterable[str], remedy: str) -> str:
    """Text that is not valid UTF-8: either a code page, or UTF-8 with a few Western bytes pasted in."""
    first = re.search(rb"[\x80-\xff]", data)
    assert first is not None
    start = data.rfind(b"\n", 0, first.start()) + 1
    lines = data[start : start + _SAMPLE_BYTES].splitlines()
    words = _FOREIGN_WORD.findall(b"\n".join(lines[:-1] if len(data) - start > _SAMPLE_BYTES else lines))
    damaged = sum(word.decode(errors="ignore").encode() != word for word in words)

    if damaged <= len(words) / 2:
        text = data.decode(errors="surrogateescape")
        stray = _STRAY_BYTE.search(text)
        line = text.count("\n", 0, stray.start() if stray else 0) + 1
        warn(
            "stray-bytes",
            f"{source}, line {line}: stray bytes in UTF-8 were read as cp1252. If that is wrong, {remedy}.",
        )
        return _STRAY_BYTE.sub(lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), text)

    for page in _likely_pages(words, [word for word in expected if not word.isascii()]):
        try:
            text = data.decode(page)
        except UnicodeDecodeError:
            continue
        example = words[0].decode(page, "replace")[:30]
        warn(
            "guessed-encoding",
            f"{source} is not UTF-8. It was read as {page}, which gives {example!r}. "
            f"If that is wrong, {remedy}.",
        )
        return text
    raise InputError(f"{source}: the text encoding cannot be told; {remedy}.")


def _likely_pages(words: list[bytes], expected: list[str]) -> list[str]:
    """Code pages, best first, for the words of a file that are not plain ASCII."""
    from charset_normalizer import from_bytes

    sample = b" ".join(dict.fromkeys(words))
    # Latin scripts accent a letter here and there; the others spell whole words in high bytes.
    in_runs = sum(map(len, re.findall(rb"[\x80-\xff]{4,}|(?:[\x81-\x9f][@-\xfc]){3,}", sample)))
    is_latin = in_runs < len(re.findall(rb"[\x80-\xff]", sample)) / 3
    likely, unlikely = (_LATIN_PAGES, _OTHER_PAGES) if is_latin else (_OTHER_PAGES, _LATIN_PAGES)
    is_telling = is_latin or len(sample) >= _TELLING_BYTES
    matches = from_bytes(sample, cp_isolation=list(likely), threshold=1.0) if is_telling else ()
    chaos = {page: round(match.chaos, 1) for match in matches for page in match.could_be_from_charset}

    def rank(page: str) -> tuple[int, float, float]:
        text = sample.decode(page, "replace").casefold()
        found = sum(part in text for word in expected for part in re.findall(r"[^\0-?]+", word.casefold()))
        return -found, round(_rare_share(text, page), 1) if page in likely else 2.0, chaos.get(page, 2.0)

    return sorted((*likely, *unlikely), key=rank)


def _rare_share(text: str, page: str) -> float:
    """The share of non-ASCII characters that everyday writing in this code page would not hold."""
    # Each East Asian standard puts its common characters in one block of lead bytes.
    blocks = {"gb18030": ("gb2312", 0xD7), "cp932": ("cp932", 0x98), "cp949": ("euc_kr", 0xC8)}
    standard, last_lead = blocks.get(page, (page, 0xC6))

    def is_common(letter: str) -> bool:
        if page in blocks or page == "cp950":
            code = letter.encode(standard, "ignore")
            return len(code) == 2 and code[0] <= last_lead
        return letter.isalpha() or letter in "–—‘’“”„«»…°€£№"

    letters = [letter for letter in text if not letter.isascii()]
    rare = sum(not is_common(letter) for letter in letters) + len(_MISREAD_POLISH.findall(text))
    return rare / max(len(letters), 1)
