"""Ages and doses as people write them, so that `DIV 7` is `7.0`, and `500 nM` comes before `1 uM`."""

import math
import re
import unicodedata
from dataclasses import dataclass, field

from streamconn.support import InputError

_AMOUNT = re.compile(r"(?:div|days?|d)?[ _]*([.,]?\d(?:[., '\u2019]?\d)*(?:e[-+]?\d+)?) *(.*)", re.IGNORECASE)
_DAYS = {"div", "d", "day", "days"}
_MISSING = {"", "na", "n/a", "#n/a", "nan", "-"}
_SCALED = re.compile(r"([pnum]?)(m|mol/l|g/ml)")
_SCALES = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "m": 1e-3, "": 1.0}
_MAYBE_THOUSANDS = re.compile(r"[1-9]\d{0,2},\d{3}|.*[ '\u2019].*|.*[.,].*[.,].*")


@dataclass(frozen=True, order=True)
class Level:
    """Levels are equal if they are the same amount. Those that are only words sort last, and an unknown one first."""

    amount: float = -1.0
    unit: str = ""
    text: str = field(default="", compare=False)

    def __bool__(self) -> bool:
        return bool(self.text)


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def level_of(cell: str, unit: str = "") -> Level:
    """`unit` serves a bare number."""
    if is_missing(cell):
        return Level()
    if not (found := _AMOUNT.fullmatch(" ".join(cell.split()))):
        return Level(math.inf, re.sub(r"\d+", lambda digits: digits[0].zfill(9), cell.casefold()), cell)
    if _MAYBE_THOUSANDS.fullmatch(found[1]):
        raise InputError(f"{cell!r} may have a separator of thousands or a decimal comma. Write it like 1500.5")
    number, unit = float(found[1].replace(",", ".")), found[2] or ("" if is_missing(unit) else unit)
    unit = "" if unit.lower() in _DAYS else unit
    plain = unicodedata.normalize("NFKC", unit).replace("\N{GREEK SMALL LETTER MU}", "u").lower()
    scale, base = (_SCALES[scaled[1]], scaled[2]) if (scaled := _SCALED.fullmatch(plain)) else (1.0, plain)
    return Level(float(f"{number * scale:.9g}"), base if number else "", f"{number:.9g} {unit}".strip())
