"""What a header says: the name of its column, and the unit of its cells."""

import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache

MINUTES_PER_UNIT = {"ms": 1 / 60_000, "s": 1 / 60, "min": 1.0, "h": 60.0, "days": 1440.0, "weeks": 10_080.0}
METRES_PER_UNIT = {
    "m": 1.0,
    "km": 1000.0,
    "cm": 0.01,
    "mm": 0.001,
    "ft": 0.3048,
    "yd": 0.9144,
    "mi": 1609.344,
}
NOTATIONS = ("hhmm", "mmss", "unix")

# Each unit has spellings that mean it wherever they stand in a header, and then spellings that mean it only
# at the end or in brackets: `second inspection` is not in seconds.
_SPELLINGS = {
    "ms": ("milliseconds millis msec", "ms"),
    "s": ("seconds secs sekunden sekunder секунд 秒", "s sec second sek сек"),
    "min": (
        "min mins minutes minuten minuter minutos minuti minut мин минут минуты 分钟 分鐘",
        "minute mn 分",
    ),
    "h": ("h hr hrs hours stunden timmar heures horas часы часов 小时 小時", "hour std hs godz uur ч час"),
    "days": ("days tage dagar jours días dias сутки суток", "d day сут дни 天"),
    "weeks": ("weeks", "week wk"),
    "m": ("metres meters metros mètres метров 米", "m metre meter м"),
    "km": ("km kilometres kilometers км 公里 千米", "kilometre kilometer"),
    "cm": ("centimetres centimeters", "cm"),
    "mm": ("millimetres millimeters", "mm"),
    "ft": ("feet ft", "foot"),
    "yd": ("", "yd yds yards"),
    "mi": ("miles", "mi mile"),
    "t": ("tonnes tons kg 吨", "t tonne ton kt mt т"),
    "hhmm": ("hhmm hhmmss", "hmm"),
    "mmss": ("mmss", ""),
    "unix": ("unix epoch", ""),
}
UNITS = {word: unit for unit, spellings in _SPELLINGS.items() for word in " ".join(spellings).split()}
_ANYWHERE = {word for anywhere, _ in _SPELLINGS.values() for word in anywhere.split()}
# Words that are plainly meant as a unit, though they have no fixed size or have several meanings.
_OF_UNKNOWN_SIZE = {"tim", "shifts", "ticks", "slots", "periods", "months", "years", "chains", "slu"}
# Words that say which of an event's times a column holds.
PLANNED = ("planned", "scheduled", "booked", "plan", "sched", "soll")
ACTUAL = ("actual", "act", "real", "recorded", "observed", "measured", "ist")
STARTS = ("start", "started", "begin", "commenced")
ENDS = ("end", "ended", "finish", "finished", "completed")
_QUALIFIERS = {
    *PLANNED,
    *ACTUAL,
    "start",
    "end",
    "est",
    "estimated",
    "approx",
    "avg",
    "average",
    "mean",
    "typical",
}
_QUALIFIERS |= {"max", "net", "gross", "total", "new", "old", "optional"}
# Words in brackets that say how, where or by whom the work is done. They leave the column's name as it is.
_REMARKS = re.compile(
    r"(?i)expected|standard|normal|nominal|usual|target|forecast|assumed|median|maximum|minimum|overall|"
    r"manual|auto(matic)?|mechanical|technical|commercial|visual|full|partial|simple|main|first|last|final|"
    r"north|south|east|west|left|right|front|rear|head|tail|inbound|outbound|up|down|empty|loaded|"
    r"yard|depot|hump|port|quay|shed|siding|terminal|loco(motive)?|brakes?|air|crew|customs|tippler|coal|ore"
)
_FILLERS = {"time", "duration", "of", "in", "at", "the", "local", "utc", "decimal", "datetime", "timestamp"}
_BRACKETS = re.compile(r"[(\[{【]([^)\]}】]*)[)\]}】]")
# What makes a time something else: a rate, as in min/wagon, or a sign of another measure.
_RATE = re.compile(r"(?<![^\W_])(s|h|(?i:sec|second|min|minute|hour|hr)s?\.?)[)\]]?(?: ?/ ?|[ _]per[ _])\w+")
_PER = re.compile(r"(?i)(?<![a-z])per[ _]+\w+")
_SIGN = re.compile(r"(?:^[^%$#]*[^\d%$#]|^(?=.[ /]))([%‰$¢-¥₠-₿#])(?:[ /][^\d]|[)\]]|$)")
_SCALE = re.compile(r"^\W*x?[\d/.,]+ ?\w+\W*$|[x×*/] ?\d")  # as in 1/100 h
_RESPELLINGS = {
    r"(?i)(?<![a-z])(hh?[:.]mm([:.]ss)?|h[a-z]* ?[:/] ?min[a-z]*)(?![a-z])": " hhmm ",
    r"(?i)(/|(?<![a-z])per[ _]) ?train(?![a-z])": " ",  # every cell is per train
    r"(?i)(?<![a-z])mm?:ss|min:sec": " mmss ",
    r"(?i)\(s\)(?<=[a-z]{3}\(s\))(?=\s*[(\[])|['’]s\b": "",  # a plural or a possessive
    r"(?<=[a-z])(?=[A-Z])": " ",
    r"(?i)(?<=[a-z]{3})(hours|hrs|minutes|seconds|metres|meters|(?<!date)time)(?![a-z])": r" \1",
    r"(分钟|分鐘|小时|小時|公里|千米|秒)$": r" \1",
    r"(?i)(?<![a-z])(t|tonnes|tons|km|m|wagons|cars)\s*/\s*": r"\1 per ",
}


@dataclass(frozen=True)
class Heading:
    """A header taken apart. `Train length (km)` has the words `train` and `length`, and the unit `km`."""

    words: tuple[str, ...]
    unit: str | None = None
    unknown_unit: str | None = None
    unread: str = ""  # words in the unit's brackets that may change it, as in `(min each)`

    @property
    def name(self) -> str:
        """The same for headers that differ only in unit, filler words and word order."""
        return self.name_without(())

    def name_without(self, words: Collection[str]) -> str:
        """The name, less some words."""
        return " ".join(sorted(word for word in self.words if word not in words))


def is_remark(word: str) -> bool:
    """Whether a word in brackets after a time is plainly no unit, as in `inspection (manual)`."""
    return bool(_REMARKS.fullmatch(word))


def words_of(name: str) -> list[str]:
    """The words of a header in lower case: `Unloading (min)` gives `unloading` and `min`."""
    return re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", name).casefold())


@lru_cache(maxsize=4096)
def heading_of(header: str) -> Heading:
    """Find the unit of a header: in brackets, or else among its words."""
    text = unicodedata.normalize("NFKC", header[:200])
    if len(text) == 1:  # a lone H or S is a label
        return Heading((text.casefold(),))
    for rare, usual in _RESPELLINGS.items():
        text = re.sub(rare, usual, text)
    words, unit = _take_unit(words_of(_BRACKETS.sub(" ", text)))
    unknown = next((word for word in words[1:] if word in _OF_UNKNOWN_SIZE), None)
    words = [word for word in words if word != unknown]
    unread: list[str] = []
    for inside in _BRACKETS.findall(text):
        rest, bracketed_unit = _take_unit(words_of(inside))
        rest = [word for word in rest if word not in _FILLERS]
        is_label = re.fullmatch(r"[A-GI-RT-Z]|\d+", inside.strip()) and bracketed_unit != "m"
        if is_label:
            words += words_of(inside)
        elif bracketed_unit in MINUTES_PER_UNIT and (_SIGN.search(f"({inside})") or _SCALE.search(inside)):
            unknown = inside.strip()
        elif bracketed_unit:
            unit = bracketed_unit
            unread = [word for word in rest if _could_be_a_unit([word]) and not is_remark(word)]
        elif rest and _could_be_a_unit(rest):
            unknown = inside.strip()
        else:
            words += rest
    if rate := _RATE.search(text) or (unit in (*MINUTES_PER_UNIT, "hhmm", "mmss") and _PER.search(text)):
        unit, unknown = None, rate[0]
    unknown = unknown or next(iter(_SIGN.findall(text)), None)
    telling = [word for word in words if word not in _FILLERS] or words
    return Heading(tuple(telling), unit, None if unit else unknown, " ".join(unread))


def _take_unit(words: list[str]) -> tuple[list[str], str | None]:
    """The words without their unit, and the unit. `24 hours check` and `trains per hour` have none."""
    for place in reversed(range(len(words))):
        word, before = words[place], words[place - 1] if place else ""
        is_last = place == len(words) - 1
        stands_well = is_last or before == "in" or (word in _ANYWHERE and (place > 0 or word != "h"))
        is_counted = before.isdecimal() and (place == 1 or not is_last)
        if word in UNITS and stands_well and before != "per" and not is_counted:
            return words[:place] + words[place + 1 :], UNITS[word]
    return words, None


def _could_be_a_unit(words: list[str]) -> bool:
    if len(words) == 1:
        return words[0] not in _QUALIFIERS
    return words[-1] in UNITS and (words[0].isdecimal() or "per" in words)
