import dataclasses

import numpy as np
import pytest
from test_check import CASE, COST, RESULT, edit, under

import gridstep as gs
from gridstep.model.display.layout import figure
from gridstep.model.display.summary import summarise, summarise_verification
from gridstep.model.result import Limits, Moves


def words(text):
    return " ".join(text.split())


def crowded(status):
    """A result with far more to say than fits a screen."""
    limits = Limits(
        element=["branch 1-2 circuit 1"] * 40, table="branch", row=0, limit="rate_mva", value=90.0, price=12.5
    )
    moves = Moves(device=["tap"] * 30, table="branch", row=1, setting="ratio", before=1.0, after=0.95)
    result = edit(edit(RESULT, "bus", 1, shortfall_mw=2.0), "bus", 2, shortfall_mw=30.0, shortfall_mvar=-4.0)
    return dataclasses.replace(result, status=status, limits=limits, moves=moves, share_moved=0.5, case=CASE)


def test_an_optimum_fits_one_screen():
    text = summarise(crowded(gs.Status.OPTIMAL))
    assert len(text.splitlines()) < 30
    for expected in (
        f"Cost {COST:,.2f} $/h",
        "Voltages 0.9800 (bus 2) to 1.0400 pu (bus 1)",
        "Check passed",
        "Binding limits (first 5 of 40) branch 1-2 circuit 1 rate_mva = 90 12.50 $/h per MVA",
        "Moves, 50% of the adjustable devices (first 5 of 30) tap ratio 1 -> 0.95",
    ):
        assert expected in words(text)


def test_an_infeasible_result_ranks_its_shortfalls_and_claims_no_pass():
    text = words(summarise(crowded(gs.Status.INFEASIBLE)))
    assert (
        "Shortfall, 32.00 MW in all (2) bus 3 30.00 MW short 4.00 MVAr in surplus bus 2 2.00 MW short" in text
    )
    assert "12.50 MW per MVA" in text
    assert "passed" not in text


def test_losses_are_not_called_a_cost_and_a_broken_result_still_prints():
    assert "$" not in summarise(under(objective="losses"))
    broken = dataclasses.replace(edit(RESULT, "bus", vm_pu=np.nan), status=gs.Status.FAILED, objective=np.nan)
    assert summarise(broken).startswith("failed")


def test_a_failed_verification_names_the_element():
    text = summarise_verification(gs.verify(edit(CASE, "bus", vm_max_pu=1.03), RESULT), RESULT)
    assert "FAILED" in text
    assert "voltage limit bus 1 0.01 pu" in words(text)


@pytest.mark.parametrize(
    ("value", "text"), [(1234567.891, "1,234,567.89"), (0.004567, "0.00457"), (-0.0, "0.00")]
)
def test_figures(value, text):
    assert figure(value) == text
