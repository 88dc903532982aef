"""Which parameter, if any, a column's header names, or could stand for."""

import re
import unicodedata
from collections.abc import Collection

from qbench.values.quantities import FREQUENCY, TEMPERATURE, TIME, conversion

_UNIT = re.compile(r"(?P<name>.*?)\s*(?:\[(?P<square>[^\]]*)\]|\((?P<round>[^)]*)\))\s*", re.DOTALL)
_USUAL_UNITS = ("Hz", "kHz", "MHz", "GHz", "rad/s", "1/s", "s", "ms", "us", "ns", "K", "mK", "rad", "deg")
_PROPER = {unit.lower(): unit for unit in _USUAL_UNITS} | {"°": "deg"}
_SYMBOLS = {
    "omega_r": ("ωr", "wr", "frequency", "fr"),
    "detuning": ("δ", "delta"),
    "rabi": ("ω", "omega", "rabifrequency"),
    "coupling": ("λ", "lambda"),
    "tls_decay": ("γ⊥", "decay", "gammaperp"),
    "tls_dephasing": ("γ∥", "dephasing", "gammaphi", "gammapar", "gammaparallel"),
    "damping": ("γ", "gamma", "gammam", "dampingrate"),
    "n_th": ("nbar", "nthermal", "nbath"),
    "temperature": ("t", "temp"),
    "quality": ("q", "qfactor", "qualityfactor"),
}
# What could set each parameter that has a default: words of a header, and kinds of unit.
_HINTS = {
    "omega_r": (r"(omega|ω|w|(?<!\bn )f|ν|nu|freq)[0rm]?|omega\w+|freq\w+|resonan\w+", (FREQUENCY,)),
    "tls_dephasing": (
        r"t ?(2|phi|φ)\w*|(gamma|γ) ?(2|phi|φ)\w*|dephas\w+|(de)?coheren\w+|ramsey|echo|hahn|linewidth",
        (FREQUENCY, TIME),
    ),
    "n_tls": (
        r"(n|t|temp\w*|occupa\w+) ?(tls|q|qubit|spin)|(tls|qubit|spin) ?(n|t|temp\w*|occupa\w+|popul\w+)|p ?e(xc\w*)?",
        (),
    ),
    "damping": (
        r"q(m|i|r|0|int|mech|loaded)?|qual\w+|(gamma|γ|kappa|κ)\w*|damp\w*|loss\w*|linewidth|fwhm|ring ?down|tau|τ",
        (FREQUENCY, TIME),
    ),
    "n_th": (
        r"t(0|b|m|th|bath|env|base|mxc|fridge|cryo)?|temp\w*|bath\w*|fridge|cryo\w*|kelvin|m?k|thermal"
        r"|n(0|b|m|th|bar|bath|env|ph)?|n̄|occup\w+|phonons?",
        (TEMPERATURE,),
    ),
}


def _key(text: str) -> str:
    return re.sub(r"[\s_\-.\u200b\ufeff]", "", unicodedata.normalize("NFKC", text).casefold())


def split(header: str) -> tuple[str, str]:
    """The name, and the unit in brackets after it. NumPy writes a header as a comment."""
    header = header.lstrip("#").strip()
    match = _UNIT.fullmatch(header)
    return (match["name"], (match["square"] or match["round"] or "").strip()) if match else (header, "")


def same(first: str, second: str) -> bool:
    """Whether two headers have one name, in any case and spacing."""
    return _key(split(first)[0]) == _key(split(second)[0])


def recognise(header: str, names: Collection[str]) -> tuple[str | None, str]:
    """The name that the header spells, and its unit."""
    stem, unit = split(header)
    key = _key(stem)
    name = stem if stem in names else next((name for name in names if _key(name) == key), None)
    return name, proper_unit(name, unit)


def kind_of(unit: str) -> str | None:
    """What a unit measures, if it is a frequency, a time or a temperature."""
    unit = proper_unit(None, re.sub(r"^\(?2\s*(pi|π)\)?\s*[*×·x]?\s*", "", unit.strip(" []()")))
    return next((kind for kind in (FREQUENCY, TIME, TEMPERATURE) if unit and conversion(unit, kind)), None)


def could_be(header: str, units: Collection[str], missing: Collection[str]) -> list[str]:
    """Those of the missing parameters that a column could hold, by its name or else by its units.

    A model's `dephasing` goes by the hints for the TLS's. Its other parameters could be any frequency or time.
    """
    spaced = re.sub(r"(?<=[a-z]{3})(?=[A-Z])", " ", unicodedata.normalize("NFKC", split(header)[0]))
    words = re.findall(r"[^\W_]+", spaced.casefold())
    # A unit may also end the name, as in T_bath_mK.
    ending = [word for word in words[1:][-1:] if word in _PROPER]
    kinds = set(map(kind_of, (*units, *ending)))
    hints = {
        name: _HINTS.get(name, _HINTS.get(f"tls_{name}", (re.escape(name), (FREQUENCY, TIME)))) for name in missing
    }
    by_name = [name for name, (pattern, _) in hints.items() if re.search(rf"\b({pattern})\b", " ".join(words))]
    return by_name or [name for name, (_, fitting) in hints.items() if kinds.intersection(fitting)]


def proper_unit(name: str | None, unit: str) -> str:
    """A header's unit in its proper case, where only one reading makes sense."""
    unit = unit.strip(" []()")
    # A slow rate can well be in millihertz, so there its case must stand.
    if unit == "mHz" or (unit.lower() == "mhz" and name in ("damping", "cooling_rate")):
        return unit
    return "" if unit in ("-", "1") else _PROPER.get(unit.lower().replace(" ", ""), unit)


def nearly(header: str, names: Collection[str]) -> str | None:
    """The name that the header seems to mean, but does not spell."""
    key = _key(split(header)[0])
    for name in names:
        target = _key(name)
        slips = 0 if len(target) < 3 else 1 if len(target) < 8 else 2
        with_unit = re.fullmatch(re.escape(target) + r"(/2(pi|π))?(/|in)?([kmg]?hz|rad/?s|[mμun]?[ks])?", key)
        if key in _SYMBOLS.get(name, ()) or with_unit or (len(key) < 30 and _edits(key, target) <= slips):
            return name
    return None


def _edits(a: str, b: str) -> int:
    """Insertions, deletions, substitutions and swaps that turn one word into the other."""
    rows = [list(range(len(b) + 1))]
    for i in range(1, len(a) + 1):
        row = [i]
        for j in range(1, len(b) + 1):
            row.append(min(rows[-1][j] + 1, row[-1] + 1, rows[-1][j - 1] + (a[i - 1] != b[j - 1])))
            if i > 1 and j > 1 and a[i - 2 : i] == b[j - 2 : j][::-1]:
                row[j] = min(row[j], rows[-2][j - 2] + 1)
        rows.append(row)
    return rows[-1][-1]
