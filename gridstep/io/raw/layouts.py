"""Which sections a RAW file of each version has, and which fields each record has."""

import math
from typing import NamedTuple

FIRST_VERSION, LAST_VERSION = 29, 35
UNUSED = "-"  # a field that changes nothing in the network


class Field(NamedTuple):
    """How a field is read. One without a default must be given; NaN leaves the default to the caller."""

    kind: type = float
    default: float | str | None = None
    lowest: float = -math.inf
    highest: float = math.inf


def _all(names: str, field: Field) -> dict[str, Field]:
    return dict.fromkeys(names.split(), field)


def _numbered(pattern: str, count: int) -> str:
    return " ".join(pattern.format(k) for k in range(1, count + 1))


SHUNT_BLOCKS, TABLE_POINTS, TABLE_POINTS_PER_LINE = 8, 11, 6
FIELDS = {
    **_all("I J", Field(int)),
    **_all("X X1-2 X2-3 X3-1 RDC SETVL VSCHD DCSET", Field(float)),
    **_all("ID CKT", Field(str, "1")),
    **_all("NAME", Field(str, "")),
    **_all("AREA ZONE", Field(int, 1)),
    **_all("K IREG TERMINAL", Field(int, 0)),
    **_all("VM VS VMSTAR VSWHI VSWLO TR TAP ACSET VSET", Field(float, 1.0)),
    **_all("GL BL VA PL QL IP IQ YP YQ DGENP DGENQ PG QG R B GI BI GJ BJ BINIT", Field(float, 0.0)),
    **_all("MAG1 MAG2 R1-2 R2-3 R3-1 ANSTAR ANG RCOMP EBAS ALOSS BLOSS MINLOSS PDES QDES", Field(float, 0.0)),
    **_all("BASKV NOMV RATEA RATEB RATEC", Field(float, 0.0, 0)),
    **_all("EVHI EVLO SBASE1-2 SBASE2-3 SBASE3-1 WINDV RMA RMI XSW", Field(float, math.nan)),
    **_all("QT PT MAXQ SHMX", Field(float, 9999.0)),
    **_all("QB PB MINQ", Field(float, -9999.0)),
    **_all("STAT " + _numbered("S{}", SHUNT_BLOCKS), Field(int, 1, 0, 1)),
    **_all("ADJM DGENF ZCOD", Field(int, 0, 0, 1)),
    **_all("TAB NB NCONV NDCBS NDCLN " + _numbered("N{}", SHUNT_BLOCKS), Field(int, 0, 0)),
    **_all(
        _numbered("B{}", SHUNT_BLOCKS) + " " + _numbered("T{0} F{0} IMF{0}", TABLE_POINTS), Field(float, 0.0)
    ),
    **_all("CW CZ", Field(int, 1, 1, 3)),
    **_all("CM MODE", Field(int, 1, 1, 2)),
    "IC": Field(int, 0, 0, 1),
    "SBASE": Field(float, 100.0),
    "REV": Field(float, 0.0),
    "XFRRAT": Field(float, 0.0),
    "NXFRAT": Field(float, 0.0),
    "IDE": Field(int, 1, 1, 4),
    "NVHI": Field(float, 1.1),
    "NVLO": Field(float, 0.9),
    "WMOD": Field(int, 0, 0, 4),
    "WPF": Field(float, 1.0),
    "STATUS": Field(int, 1, 0, 4),
    "COD": Field(int, 0, -5, 5),
    "NTP": Field(int, 33, 0),
    "MODSW": Field(int, 1, 0, 6),
    "RMPCT": Field(float, 100.0),
    "MDC": Field(int, 0, 0, 2),
    "TYPE": Field(int, 0, 0, 2),
    "FMODE": Field(int, 1, 0, 8),
}


def sections(version: int) -> list[str]:
    """The sections in file order, as far as the last one that is read."""
    old, new = version <= 30, version >= 34
    return [
        "bus",
        "load",
        *([] if old else ["fixed shunt"]),
        "generator",
        "branch",
        *(["switching device"] if new else []),
        "transformer",
        "area",
        "two-terminal DC",
        "VSC",
        *(["switched shunt"] if old else []),
        "impedance correction",
        "multi-terminal DC",
        "multi-section line",
        "zone",
        "inter-area transfer",
        "owner",
        "FACTS",
        *([] if old else ["switched shunt"]),
    ]


def _skip(count: int) -> str:
    return f" {UNUSED} " * count


_RATES, _TWELVE_RATES = " RATEA RATEB RATEC ", " RATEA RATEB RATEC " + _skip(9)
_LOAD = "I ID STAT - - PL QL IP IQ YP YQ"
_TRANSFORMER = "I J K CKT CW CZ CM MAG1 MAG2 - NAME STATUS"
_BLOCKS = _numbered("N{0} B{0}", SHUNT_BLOCKS)
_LAYOUTS = {  # by the first version that has them
    "header": {29: "IC SBASE REV XFRRAT NXFRAT"},
    "bus": {
        29: "I NAME BASKV IDE GL BL AREA ZONE VM VA",
        31: "I NAME BASKV IDE AREA ZONE - VM VA",
        33: "I NAME BASKV IDE AREA ZONE - VM VA NVHI NVLO EVHI EVLO",
    },
    "load": {29: _LOAD, 34: _LOAD + " - - - DGENP DGENQ DGENF"},
    "fixed shunt": {29: "I ID STAT GL BL"},
    "generator": {
        29: f"I ID PG QG QT QB VS IREG {_skip(6)} STAT - PT PB {_skip(8)} WMOD WPF",
        35: f"I ID PG QG QT QB VS IREG {_skip(7)} STAT - PT PB {_skip(9)} WMOD WPF",
    },
    "branch": {
        29: f"I J CKT R X B {_RATES} GI BI GJ BJ STAT",
        34: f"I J CKT R X B - {_TWELVE_RATES} GI BI GJ BJ STAT",
    },
    "switching device": {29: f"I J CKT XSW {_TWELVE_RATES} STAT"},
    "transformer": {29: _TRANSFORMER, 34: f"{_TRANSFORMER} {_skip(9)} ZCOD"},
    "two-winding impedance": {29: "R1-2 X1-2 SBASE1-2"},
    "three-winding impedance": {29: "R1-2 X1-2 SBASE1-2 R2-3 X2-3 SBASE2-3 R3-1 X3-1 SBASE3-1 VMSTAR ANSTAR"},
    "winding": {
        29: f"WINDV NOMV ANG {_RATES} COD - RMA RMI - - NTP TAB",
        34: f"WINDV NOMV ANG {_TWELVE_RATES} COD - RMA RMI - - NTP TAB",
        35: f"WINDV NOMV ANG {_TWELVE_RATES} COD - - RMA RMI - - NTP TAB",
    },
    "second winding": {29: "WINDV NOMV"},
    "switched shunt": {
        29: f"I MODSW VSWHI VSWLO - - BINIT {_BLOCKS}",
        30: f"I MODSW VSWHI VSWLO - RMPCT - BINIT {_BLOCKS}",
        32: f"I MODSW ADJM STAT VSWHI VSWLO - RMPCT - BINIT {_BLOCKS}",
        35: "I ID MODSW ADJM STAT VSWHI VSWLO - - RMPCT - BINIT " + _numbered("S{0} N{0} B{0}", SHUNT_BLOCKS),
    },
    "impedance correction": {
        29: "I " + _numbered("T{0} F{0}", TABLE_POINTS),
        34: "I " + _numbered("T{0} F{0} IMF{0}", TABLE_POINTS_PER_LINE),
    },
    "impedance correction points": {29: _numbered("T{0} F{0} IMF{0}", TABLE_POINTS_PER_LINE)},
    "two-terminal DC": {29: "NAME MDC RDC SETVL VSCHD - RCOMP"},
    "DC converter": {29: "I NB - - - - EBAS TR TAP"},
    "VSC": {29: "NAME STAT RDC"},
    "VSC converter": {29: "I TYPE MODE DCSET ACSET ALOSS BLOSS MINLOSS - - - MAXQ MINQ"},
    "multi-terminal DC": {29: "NAME NCONV NDCBS NDCLN MDC"},
    "multi-terminal converter": {29: "I"},
    "FACTS": {29: "NAME I TERMINAL FMODE PDES QDES VSET SHMX"},
}


def layout(record: str, version: int) -> list[str]:
    """The names of a record's fields, as far as the last one that is read."""
    by_version = _LAYOUTS[record]
    return by_version[max(first for first in by_version if first <= version)].split()
