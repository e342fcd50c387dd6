import pytest

import gridstep
from gridstep import Branches, Buses, Case, FileError, Generators, Loads, Outage, Shunts, SwitchedShunts
from gridstep.studies.contingency.lists import outage_list

CASE = Case(
    bus=Buses(id=[1, 2, 3, 4], is_star=[False, False, False, True], area=[1, 1, 2, 2]),
    gen=Generators(bus=[1, 1, 3], id=["1", "g2", "1"]),
    load=Loads(bus=[2, 2], id=["1", "2"]),
    shunt=Shunts(bus=2),
    switched_shunt=SwitchedShunts(bus=3),
    branch=Branches(
        from_bus=[1, 1, 1, 2, 3], to_bus=[2, 2, 4, 4, 4], circuit=["1", "A B", "T", "T", "T"], x_pu=0.1
    ),
)


@pytest.fixture
def read(tmp_path):
    def read(text, name="list.con"):
        (tmp_path / name).write_text(text)
        return outage_list(CASE, tmp_path / name)

    return read


@pytest.mark.parametrize(
    ("events", "rows"),
    [
        ("OPEN BRANCH FROM BUS 1 TO BUS 2", {"branch": [0]}),
        ("trip line from 2 to 1 circuit 'a b' / a note", {"branch": [1]}),
        ("OPEN BRANCH FROM BUS 3 TO BUS 1 TO BUS 2 CKT T", {"branch": [2, 3, 4]}),
        ("OPEN THREEWINDING AT BUS 2 TO BUS 1 TO BUS 3 CKT T", {"branch": [3]}),
        ("REMOVE MACHINE 'G2' FROM BUS 1\nCOM twice\nREMOVE UNIT g2 FROM 1", {"gen": [1]}),
        ("REMOVE LOAD FROM BUS 2", {"load": [0, 1]}),
        ("REMOVE LOAD 2 FROM BUS 2\nREMOVE SHUNT 1 FROM BUS 2", {"load": [1], "shunt": [0]}),
        ("REMOVE SWSHUNT FROM BUS 3\nDISCONNECT BUS 2", {"switched_shunt": [0], "bus": [1]}),
    ],
)
def test_events(read, events, rows):
    listed = read(f"/PSS(R)E 34\nCONTINGENCY 'A / B'\n{events}\nEND")
    assert listed.outages == [Outage("A / B", **rows)] and not listed.warnings


@pytest.mark.parametrize(
    ("entry", "line", "reason"),
    [
        ("CONTINGENCY X\nOPEN BUS 1\nOPEN LINE FROM 1 TO 3\nEND", 3, "no such element"),
        ("CONTINGENCY X\nCLOSE LINE FROM 1 TO 2\nEND", 2, "only the opening"),
        ("CONTINGENCY X\nOPEN LINE FROM 1 TO 2 CKT 1 LATER\nEND", 2, "only the opening"),
        ("CONTINGENCY X\nOPEN BUS 99999999999999999999999\nEND", 2, "only the opening"),
        ("CONTINGENCY X\nREMOVE UNIT 1 FROM BUS 1 DISPATCH\nBUS 3 100\nEND\nEND", 2, "only the opening"),
        ("CONTINGENCY X\nREMOVE UNIT FROM BUS 1\nEND", 2, "ID is missing"),
        ("CONTINGENCY X\nOPEN BUS 1", 1, "no END"),
        ("CONTINGENCY X\nEND", 1, "no event"),
        ("SINGLE BRANCH IN SUBSYSTEM ALL", 1, "subsystem"),
        ("SKIP\n1 TO 2 CKT 1\nEND", 1, "SKIP"),
        ("OPEN BUS 1", 1, "outside"),
    ],
)
def test_an_unusable_entry_is_reported_whole_and_the_next_is_read(read, entry, line, reason):
    listed = read(f"{entry}\nCONTINGENCY NEXT\nOPEN BUS 2\nEND\nEND\n")
    assert listed.outages == [Outage("NEXT", bus=[1])]
    assert list(listed.skipped.line) == [line] and reason in listed.skipped.reason[0]
    assert reason in listed.warnings[0]


def test_a_change_table(read):
    listed = read(
        """function chgtab = contab
        define_constants;
        chgtab = [
            7 0 CT_TBRCH 2 BR_STATUS CT_REP 0;
            8 0 CT_TGEN 0 GEN_STATUS CT_REL 0;
            7 0 CT_TGEN 3 GEN_STATUS CT_REP 0;
            9 0 CT_TBUS 2 BUS_TYPE CT_REP NONE;
            10 0 CT_TAREAGEN 2 GEN_STATUS CT_REP 0;
            11 0 CT_TBRCH 1 BR_STATUS CT_REP 0;
            11 0 CT_TBRCH 1 RATE_A CT_REP 0;
            12 0 CT_TBRCH 6 BR_STATUS CT_REP 0;
            13 0 CT_TBRCH 1 BR_STATUS CT_REP 1;
        ];""",
        "contab.m",
    )
    rows = [{"branch": [1], "gen": [2]}, {"gen": [0, 1, 2]}, {"bus": [1]}, {"gen": [2]}]
    assert listed.outages == [Outage(str(label), **own) for label, own in enumerate(rows, start=7)]
    assert (list(listed.skipped.label), list(listed.skipped.line)) == (["11", "12", "13"], [10, 11, 12])


@pytest.mark.parametrize(("name", "text"), [("a.con", "some notes"), ("a.m", "function x = f\nx = [1 2];")])
def test_a_file_of_another_kind_is_refused(read, name, text):
    with pytest.raises(FileError, match="not a"):
        read(text, name)


def test_every_single_outage_takes_a_transformer_out_whole():
    outages = outage_list(CASE, None).outages
    assert [outage.branch for outage in outages if outage.branch] == [(0,), (1,), (2, 3, 4)]
    assert [outage.gen for outage in outages if outage.gen] == [(0,), (1,), (2,)]


@pytest.mark.parametrize(
    ("case", "name", "count"),
    [
        ("ieee9_v34.raw", "ieee9_v34_generators.con", 3),
        ("ieee9_v34.raw", "ieee9_v34_transformers.con", 3),
        ("case_ACTIVSg200.m", "contab_ACTIVSg200.m", 245),
        ("go2_ieee14", "go2_ieee14/case.con", 24),
    ],
)
def test_public_lists_match_their_cases(shared, case, name, count):
    folder = shared / "cases" / "public"
    listed = outage_list(gridstep.read(folder / case), folder / name)
    assert (len(listed.outages), len(listed.skipped)) == (count, 0)
