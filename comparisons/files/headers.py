"""Which parameter, if any, a column's header names."""

import re
import unicodedata
from collections.abc import Collection

_UNIT = re.compile(r"(?P<name>.*?)\s*(?:\[(?P<square>[^\]]*)\]|\((?P<round>[^)]*)\))\s*", re.DOTALL)
_PROPER = {unit.lower(): unit for unit in ("Hz", "kHz", "MHz", "GHz", "rad/s", "1/s", "s", "ms", "us", "ns", "K", "mK")}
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


def _key(text: str) -> str:
    return re.sub(r"[\s_\-.\u200b\ufeff]", "", unicodedata.normalize("NFKC", text).casefold())


def recognise(header: str, names: Collection[str]) -> tuple[str | None, str]:
    """The name that the header spells, in any case and spacing, and the unit that it gives in brackets."""
    match = _UNIT.fullmatch(header)
    stem, unit = (match["name"], (match["square"] or match["round"] or "").strip()) if match else (header, "")
    key = _key(stem)
    name = next((name for name in names if _key(name) == key), None)
    return name, proper_unit(name, unit)


def proper_unit(name: str | None, unit: str) -> str:
    """A header's unit in its proper case, where only one reading makes sense."""
    unit = unit.strip(" []()")
    # A slow rate can well be in millihertz, so there its case must stand.
    if unit == "mHz" or (unit.lower() == "mhz" and name in ("damping", "cooling_rate")):
        return unit
    return "" if unit in ("-", "1") else _PROPER.get(unit.lower().replace(" ", ""), unit)


def nearly(header: str, names: Collection[str]) -> str | None:
    """The name that the header seems to mean, but does not spell."""
    match = _UNIT.fullmatch(header)
    key = _key(match["name"] if match else header)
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
