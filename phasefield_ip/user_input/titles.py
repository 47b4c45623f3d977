"""What the title of a column says: its quantity and its unit."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

_POUND = 4.4482216152605

UNITS = {
    "length": {"mm": 1e-3, "m": 1.0, "cm": 1e-2, "μm": 1e-6, "um": 1e-6, "micron": 1e-6}
    | {"nm": 1e-9, "in": 0.0254, "inch": 0.0254, "mil": 2.54e-5, "mils": 2.54e-5},
    "force": {"N": 1.0, "kN": 1e3, "MN": 1e6, "mN": 1e-3, "μN": 1e-6, "cN": 1e-2, "daN": 10.0}
    | {"kgf": 9.80665, "gf": 9.80665e-3, "tf": 9806.65, "kg": 9.80665, "kp": 9.80665}
    | {"newton": 1.0, "kilonewton": 1e3, "klbf": 1e3 * _POUND}
    | {"lbf": _POUND, "lb": _POUND, "lbs": _POUND, "kip": 1e3 * _POUND, "kips": 1e3 * _POUND},
    "strain": {"-": 1.0, "1": 1.0, "mm/mm": 1.0, "m/m": 1.0, "in/in": 1.0}
    | {"%": 1e-2, "percent": 1e-2, "pct": 1e-2, "prozent": 1e-2, "‰": 1e-3, "mm/m": 1e-3}
    | {"με": 1e-6, "μm/m": 1e-6, "um/m": 1e-6, "microstrain": 1e-6, "μstrain": 1e-6},
    "stress": {"Pa": 1.0, "kPa": 1e3, "MPa": 1e6, "GPa": 1e9}
    | {"psi": _POUND / 0.0254**2, "ksi": 1e3 * _POUND / 0.0254**2},
    "time": {"s": 1.0, "sec": 1.0, "secs": 1.0, "ms": 1e-3, "min": 60.0, "h": 3600.0},
}
"""By quantity, the size of each unit in SI."""

_WORDS = {
    "other": r"\brate\b|speed|velocity|geschwindigkeit|command|set ?point|error|temperat|\btemp\b"
    r"|energy|\bwork\b|arbeit|\bcycles?\b|\bcount\b|\bindex\b",
    "time": r"\btime\b|zeit|\btemps\b|時間",
    "stress": r"stress|spannung|contrainte|応力|sigma|σ",
    "strain": r"strain|dehnung|umformgrad|ひずみ|歪|\beps|ε|peeq",
    "length": r"\bdisp|displacement|d[eé]placement|exten[st]|elongation|deflection|travel|stroke"
    r"|position|cross ?head|opening|\bc[mt]?od\b|\bclip|lvdt|weg\b|traverse|verformung"
    r"|verschiebung|durchbiegung|nderung|verlängerung|aufweitung|desplaz|spostam"
    r"|変位|ストローク|伸び",
    "force": r"force|load|kraft|\blast\b|charge|carga|fuerza|carico|forza|荷重|試験力",
}
"""The words for each quantity. The first match counts: a "load-line displacement" is a length."""

_ANY_WORD = "|".join(_WORDS.values())
_BRACKETED = r"[(\[{]([^()\[\]{}]*)[)\]}]"
_FACTOR = r"([×*/]|\bx) ?10|\b10 ?[-−^*]|\b1e[-+−]?\d|\b(10{2,}|10[36]|0[.,]0*1) ?[^\W\d]+$"
_SIZELESS = r"\b(ton(ne)?s?|m?v|volts?|(kilo|milli|micro)(newton|met|gra|pon|volt)\w*)$"
"""Words that are units even where no bracket or row of units shows it."""

_REMARK = (
    r"(?i)((exp(t|eriment\w*)?|meas(ured)?|test|specimen|sample|probe|ch(annel)?|avg|average|mean"
    r"|tot(al)?|net|abs(olute)?|rel(ative)?|corr(ected)?|filtered|smoothed|sim(ulat\w+)?|fe[am]?"
    r"|model|axial|vertical|horizontal|left|right|top|bottom|mid(span)?|true|log(arithmic)?"
    r"|e?pl?|plastic|eq(v|uiv(alent)?)?|eff(ective)?|(von )?mises|(dimension|unit)less"
    r"|[abxyz]|.*\b(offset|proof)( stress)?)(\W*\d+)?\b\W*)+"
)
"""Words in brackets that are surely no units. Any other may be one."""


def _plain(text: str) -> str:
    """The text with one form of µ, ² and of Japanese letters, and with spaces for underscores."""
    text = unicodedata.normalize("NFKC", text).replace("_", " ").strip()
    return re.sub("(?i)per cent|percentage|pour ?cent", "percent", text)


@dataclass(frozen=True)
class Unit:
    name: str
    quantity: str
    size: float


@lru_cache(1000)
def as_unit(text: str) -> Unit | None:
    """Letter case counts only where it tells two units apart, as mN from MN."""
    name = _plain(text).strip("()[]{} ")
    if ratio := re.fullmatch(r"(\w+) ?/ ?([^\W\d]+)\^?2", name):
        force, length = map(as_unit, ratio.groups())
        if force and length and (force.quantity, length.quantity) == ("force", "length"):
            return Unit(name, "stress", force.size / length.size**2)
    known = [Unit(n, kind, size) for kind, sizes in UNITS.items() for n, size in sizes.items()]
    # A capital N is a newton's, so that Nm is no nanometre.
    alike = [unit for unit in known if unit.name.casefold() == name.casefold() and name != "Nm"]
    exact = [unit for unit in alike if unit.name == name]
    return found[0] if len(found := exact or alike) == 1 else None


def is_sizeless_unit(text: str) -> bool:
    return not as_unit(text) and bool(re.match(_SIZELESS, _plain(text).strip("()[]").casefold()))


def names_a_quantity(text: str) -> bool:
    return bool(re.search(_ANY_WORD, _plain(text).casefold()))


@dataclass(frozen=True)
class Title:
    name: str = ""
    below: str = ""
    """Its cell in a row of units."""

    def __str__(self) -> str:
        return f"{self.name} {self.below}".strip()

    def says(self, words: str) -> bool:
        return bool(re.search(words, _plain(str(self)).casefold()))

    @property
    def unit(self) -> Unit | None:
        """The unit in the row of units, in brackets, or as in "Force/kN" and "strain in %"."""
        name = _plain(self.name)
        words = re.split(r"[\s,]+", re.sub(r"\d\s*%", "", name).replace("%", " % ").strip())
        ending = [words[-1], words[-1].partition("/")[2]] if len(words[-1]) else []
        # A number ends many names, as in "Strain 1", and is no unit there.
        texts = [self.below, *re.findall(_BRACKETED, name), *(e for e in ending if e != "1")]
        texts += [word for word in words if word.casefold() in ("%", "percent")]
        texts += re.findall(r"kN|(?i:\bkn\b)", name)
        units = (as_unit(text.removeprefix("in ")) for text in texts)
        return next((unit for unit in units if unit), None)

    @property
    def has_factor(self) -> bool:
        return self.says(_FACTOR)

    @property
    def has_unknown_unit(self) -> bool:
        """Whether it has a factor, or no known unit in the places where it states one."""
        name = _plain(self.name)
        places = [self.below, *re.findall(_BRACKETED, name)]
        stated = [text for text in places if re.search(r"\w", text) and not names_a_quantity(text)]
        stated = [text for text in stated if not re.fullmatch(_REMARK, text.strip("()[] "))]
        if self.has_factor or stated:
            return self.has_factor or not any(as_unit(t.removeprefix("in ")) for t in stated)
        ending = re.search(r"(/| in ) ?(\S+)$", name)
        return not self.unit and (
            self.says(_SIZELESS) or bool(ending and not names_a_quantity(ending[2]))
        )

    @property
    def quantity(self) -> str | None:
        """A unit outranks a name: Zwick's "Dehnung" may be in mm or in percent."""
        named = next((kind for kind, words in _WORDS.items() if self.says(words)), None)
        unit = self.unit
        if named == "other" or not unit or unit.name in ("-", "1"):
            return named
        return unit.quantity


def split_titles(line: str, count: int) -> list[str] | None:
    """The `count` titles in a line whose spaces may lie within titles as well as between them."""
    line = line.strip().lstrip("#").strip()
    words = [word[0].strip('"') for word in re.finditer(rf'"[^"]*"|{_BRACKETED}|[^\s(\[{{]+', line)]
    with_units, phrases = list[str](), list[str]()
    for word in words:
        is_unit = bool(re.fullmatch(_BRACKETED, word) or as_unit(word))
        _extend(with_units, word, is_unit)
        _extend(phrases, word, is_unit or not (phrases and names_a_quantity(phrases[-1])))
    for titles in (
        re.split(r"\s*\t\s*|\s{2,}", line),
        re.split(r"\s*[;,|]\s*", line),
        with_units,
        phrases,
        words if all(as_unit(word) or re.fullmatch(_BRACKETED, word) for word in words) else [],
        line.split() if not any(map(as_unit, words)) else [],
    ):
        if len(titles) == count:
            return [title.strip('"') for title in titles]
    return None


def _extend(titles: list[str], word: str, continues: bool) -> None:
    if continues and titles:
        titles[-1] += f" {word}"
    else:
        titles.append(word)
