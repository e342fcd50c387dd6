"""What an operator reads: which devices move, from where to where."""

import dataclasses

import numpy as np

from gridstep.engine.assembly import Network
from gridstep.engine.opf import adjustable
from gridstep.model.case import Control
from gridstep.model.result import Moves, Result
from gridstep.studies.discrete.devices import UNMOVED


def with_moves(network: Network, result: Result) -> Result:
    """The result with its list of moves and the share of the adjustable devices that they are."""
    case, (branches, shunts) = network.case, adjustable(network, result.options)
    if not (count := len(branches) + len(shunts)):
        return result
    branch, solved = case.branch, result.transformer
    is_shift, places = (
        branch.control[branches] == Control.SHIFT,
        np.searchsorted(branch.transformers, branches),
    )
    devices = Moves(
        device="",
        table=np.repeat(["branch", "switched_shunt"], [len(branches), len(shunts)]),
        row=np.concatenate([branches, shunts]),
        setting=np.concatenate([np.where(is_shift, "shift_deg", "ratio"), np.full(len(shunts), "b_mvar")]),
        before=np.concatenate(
            [
                np.where(is_shift, branch.shift_deg[branches], branch.ratio[branches]),
                case.switched_shunt.b_mvar[shunts],
            ]
        ),
        after=np.concatenate(
            [
                np.where(is_shift, solved.shift_deg[places], solved.ratio[places]),
                result.switched_shunt.b_mvar[shunts],
            ]
        ),
    )
    scale = np.where(devices.setting == "ratio", devices.before, 1.0)
    moves = devices.take(np.abs(devices.after - devices.before) > UNMOVED * scale)
    labels = [
        case.label(table, row) for table, row in zip(moves.table.tolist(), moves.row.tolist(), strict=True)
    ]
    return dataclasses.replace(result, moves=moves.replace(device=labels), share_moved=len(moves) / count)
