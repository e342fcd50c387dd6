"""MATPOWER's named constants. The members of a table's enum are its columns, counted from 0."""

from enum import IntEnum

Bus = IntEnum(  # type: ignore[misc]
    "Bus",
    "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN",
    start=0,
)
Gen = IntEnum(  # type: ignore[misc]
    "Gen",
    "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX "
    "RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF MU_PMAX MU_PMIN MU_QMAX MU_QMIN",
    start=0,
)
Branch = IntEnum(  # type: ignore[misc]
    "Branch",
    "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX "
    "PF QF PT QT MU_SF MU_ST MU_ANGMIN MU_ANGMAX",
    start=0,
)
Cost = IntEnum("Cost", "MODEL STARTUP SHUTDOWN NCOST COST", start=0)  # type: ignore[misc]
DcLine = IntEnum(  # type: ignore[misc]
    "DcLine",
    "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1",
    start=0,
)

PQ, PV, REF, NONE = 1, 2, 3, 4  # bus types
PW_LINEAR, POLYNOMIAL = 1, 2  # cost models


def _numbered(table: type[IntEnum]) -> dict[str, int]:
    return {column.name: column + 1 for column in table}


def _counted(names: str) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), start=1)}


def _ordered(table: type[IntEnum], *spans: tuple[int, int]) -> dict[str, int]:
    columns = list(_numbered(table).items())
    return dict(column for first, last in spans for column in columns[first - 1 : last])


# What each of MATPOWER's index functions returns, in the order of its outputs.
INDEX_FUNCTIONS = {
    "idx_bus": _counted("PQ PV REF NONE") | _numbered(Bus),
    "idx_gen": _ordered(Gen, (1, 10), (22, 25), (11, 21)),
    "idx_brch": _ordered(Branch, (1, 11), (14, 19), (12, 13), (20, 21)),
    "idx_cost": _counted("PW_LINEAR POLYNOMIAL") | _numbered(Cost),
    "idx_ct": _counted("CT_LABEL CT_PROB CT_TABLE")
    | _counted("CT_TBUS CT_TGEN CT_TBRCH CT_TAREABUS CT_TAREAGEN CT_TAREABRCH")
    | {"CT_ROW": 4, "CT_COL": 5, "CT_CHGTYPE": 6}
    | _counted("CT_REP CT_REL CT_ADD")
    | {"CT_NEWVAL": 7, "CT_TLOAD": 7, "CT_TAREALOAD": 8}
    | _counted("CT_LOAD_ALL_PQ CT_LOAD_FIX_PQ CT_LOAD_DIS_PQ CT_LOAD_ALL_P CT_LOAD_FIX_P CT_LOAD_DIS_P")
    | {"CT_TGENCOST": 9, "CT_TAREAGENCOST": 10, "CT_MODCOST_F": -1, "CT_MODCOST_X": -2},
}
CONSTANTS = {name: value for outputs in INDEX_FUNCTIONS.values() for name, value in outputs.items()}
DC_LINE_CONSTANTS = _numbered(DcLine)  # the fields of the struct that idx_dcline returns
