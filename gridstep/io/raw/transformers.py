"""Two- and three-winding transformers as branches and star buses.

A two-winding unit is: bus I with the magnetising branch, ratio t1 and shift, Z, ratio t2, bus J.
That is one branch with ratio t1 / t2 and impedance Z * t2^2. Each of three windings is such a
branch, with t2 = 1, from its bus to the star.
"""

from functools import cached_property

import numpy as np

from gridstep.io.raw.corrections import corrections, factor_at
from gridstep.io.raw.document import Document
from gridstep.io.raw.equipment import ratings
from gridstep.io.raw.keys import bus_ids, on_lines, refuse_repeats
from gridstep.io.raw.records import Records
from gridstep.model.case import Branches, Buses, Case, Control, Corrections

_PAIRS = ("1-2", "2-3", "3-1")
_STAR_FROM_PAIRS = np.array([[1, -1, 1], [1, 1, -1], [-1, 1, 1]]) / 2
STATUS_WITH_WINDING_OUT = np.array([4, 2, 3])
_RATIO_RANGE = (0.9, 1.1)  # RMI and RMA where the file has none; in degrees for a phase shifter


class Transformers:
    """The transformer records. Arrays named for windings have a row per branch, in file order."""

    def __init__(self, grid: Case, document: Document, go2: bool) -> None:
        self._grid, self._document, self._go2 = grid, document, go2
        records = document.section("transformer")
        self.heads = heads = document.records("transformer")
        self.is_triple = triple = heads["K"] != 0
        self._ends = np.column_stack([bus_ids(grid, heads, "I"), bus_ids(grid, heads, "J")])
        self._ends = np.column_stack([self._ends, bus_ids(grid, heads, "K", triple)])
        refuse_repeats(heads, *np.sort(self._ends, axis=1).T, heads["CKT"])
        heads.refuse(
            ~triple & (heads["STATUS"] > 1), "the status of a two-winding transformer must be 0 or 1"
        )

        doubles, triples = [r for r in records if len(r) == 4], [r for r in records if len(r) == 5]
        self._doubles = document.records("two-winding impedance", [r[1] for r in doubles])
        self.triples = document.records("three-winding impedance", [r[1] for r in triples])
        self.windings = document.records(
            "winding", [k for r in records for k in r[2 : 3 if len(r) == 4 else 5]]
        )
        self.unit = np.repeat(np.arange(len(heads)), np.where(triple, 3, 1))  # each winding's row in `heads`
        self._number = np.arange(len(self.unit)) - np.searchsorted(self.unit, self.unit)  # 0, 1 or 2
        self.to_star = triple[self.unit]
        self._bus = self._ends[self.unit, self._number]

        self._ratio, self._ratio_per_windv, self._nominal = self._turns(self.windings, self.unit, self._bus)
        seconds = document.records("second winding", [r[3] for r in doubles])
        self._far_ratio = np.ones(len(self.unit))
        self._far_ratio[~self.to_star] = self._turns(seconds, ~triple, self._ends[~triple, 1])[0]
        self._by_shift = np.isin(np.abs(self.windings["COD"]), (3, 5))

    @property
    def windv_per_ratio(self) -> np.ndarray:
        """What turns the ratio of each branch into the WINDV of its winding."""
        return self._far_ratio / self._ratio_per_windv

    @cached_property
    def _in_service(self) -> np.ndarray:
        status = self.heads["STATUS"][self.unit]
        return (status != 0) & (status != STATUS_WITH_WINDING_OUT[self._number])

    @cached_property
    def stars(self) -> Buses:
        """A bus for each three-winding transformer, numbered on from the file's highest."""
        bus, triple = self._grid.bus, self.is_triple
        first = self._grid.bus_rows(self._ends[triple, 0])
        fed = self._in_service & bus.in_service[self._grid.bus_rows(self._bus)]
        named = zip(self.heads["NAME"][triple], self._ends[triple], self.heads["CKT"][triple], strict=True)
        return Buses(
            id=bus.id.max() + 1 + np.arange(triple.sum()),
            name=np.array([name or f"star {i}-{j}-{k} {circuit}" for name, (i, j, k), circuit in named], str),
            in_service=fed[self.to_star].reshape(-1, 3).any(axis=1),
            base_kv=bus.base_kv[first],
            vm_pu=self.triples["VMSTAR"],
            va_deg=self.triples["ANSTAR"],
            vm_min_pu=0.0,
            vm_max_pu=np.inf,
            area=bus.area[first],
            zone=bus.zone[first],
            is_star=True,
        )

    def branches(self) -> tuple[Branches, Corrections]:
        windings, document = self.windings, self._document
        table = np.where(self._go2 & (windings["COD"] == 0), 0, windings["TAB"])
        tables, correction = corrections(document, windings, table, self._by_shift, self._far_ratio)
        # ZCOD 1 corrects the impedance between two windings, which no single branch of the star holds.
        on_pair = self.to_star & (self.heads["ZCOD"][self.unit] == 1) & (correction >= 0)
        pair_factor = np.ones(len(windings), complex)
        setting = np.where(self._by_shift, windings["ANG"], self._ratio)
        pair_factor[on_pair] = [factor_at(tables, correction[k], setting[k]) for k in np.flatnonzero(on_pair)]
        self._note(on_pair, "windings whose table corrects a winding pair (ZCOD 1) stay at their setting")

        impedance, magnetising = self._impedance(pair_factor), self._magnetising()
        to_bus = self._ends[self.unit, 1]
        to_bus[self.to_star] = np.repeat(self.stars.id, 3)
        branches = Branches(
            from_bus=self._bus,
            to_bus=to_bus,
            circuit=self.heads["CKT"][self.unit],
            in_service=self._in_service,
            r_pu=impedance.real,
            x_pu=impedance.imag,
            g_from_pu=magnetising.real,
            b_from_pu=magnetising.imag,
            ratio=self._ratio / self._far_ratio,
            shift_deg=windings["ANG"],
            rate_is_current=document.transformer_rate_is_current and not self._go2,
            is_transformer=True,
            correction=np.where(on_pair, -1, correction),
            **ratings(windings, self._go2),
            **self._controls(locked=on_pair),
        )
        return branches, tables

    def _turns(self, windings: Records, unit: np.ndarray, bus: np.ndarray) -> tuple[np.ndarray, ...]:
        """The ratio in pu of the bus's base, the same per unit of WINDV, and NOMV in pu."""
        code, windv, nomv = self.heads["CW"][unit], windings["WINDV"], windings["NOMV"]
        kv = self._grid.bus.base_kv[self._grid.bus_rows(bus)]
        needs_kv = (code == 2) | ((code == 3) & (nomv != 0))
        windings.refuse(
            needs_kv & (kv == 0), lambda row: f"CW is {code[row]}, but bus {bus[row]} has no BASKV"
        )
        windings.refuse(windv < 0, "WINDV must not be negative")
        nominal = np.where((nomv == 0) | (kv == 0), 1.0, nomv / kv)
        scale = np.select([code == 2, code == 3], [1 / kv, nominal], 1.0)
        unset = np.isnan(windv) | (windv == 0)  # MATPOWER writes 0 for 1
        return np.where(unset, np.where(code == 2, 1.0, scale), windv * scale), scale, nominal

    def _impedance(self, pair_factor: np.ndarray) -> np.ndarray:
        triple, star = self.is_triple, self.to_star
        impedance = np.empty(len(self.unit), complex)
        impedance[~star] = self._pair(self._doubles, "1-2", ~triple) * self._far_ratio[~star] ** 2
        pairs = np.column_stack([self._pair(self.triples, pair, triple) for pair in _PAIRS])
        impedance[star] = ((pairs * pair_factor[star].reshape(-1, 3)) @ _STAR_FROM_PAIRS.T).ravel()
        self._note(
            (self.heads["CZ"][self.unit] > 1) & (np.abs(self._nominal - 1) > 1e-3),
            "impedances on a winding's own base are not rescaled from NOMV to the bus's kV, as some tools do",
        )
        return impedance

    def _pair(self, records: Records, pair: str, units: np.ndarray) -> np.ndarray:
        """The impedance between two windings, in pu on the system base."""
        code, r, x = self.heads["CZ"][units], records[f"R{pair}"], records[f"X{pair}"]
        own_mva = self._own_mva(records, pair, code > 1)
        r = np.where(code == 3, r / (1e6 * own_mva), r)  # from the load loss in W; X is then |Z|
        records.refuse(
            (code == 3) & (np.abs(x) < np.abs(r)), f"with CZ 3, the loss R{pair} exceeds what |Z| allows"
        )
        x = np.where(code == 3, np.copysign(np.sqrt(x**2 - r**2), x), x)
        return (r + 1j * x) * (self._document.base_mva / own_mva)

    def _own_mva(self, records: Records, pair: str, used: np.ndarray) -> np.ndarray:
        mva = records[f"SBASE{pair}"]
        records.refuse(used & (mva <= 0), f"SBASE{pair} must be above 0")
        return np.where(used & (mva > 0), mva, self._document.base_mva)

    def _magnetising(self) -> np.ndarray:
        heads, triple, first = self.heads, self.is_triple, self._number == 0
        from_test = heads["CM"] == 2  # the no-load loss in W, and the exciting current on the unit's own base
        own_mva = np.empty(len(heads))
        own_mva[~triple] = self._own_mva(self._doubles, "1-2", from_test[~triple])
        own_mva[triple] = self._own_mva(self.triples, "1-2", from_test[triple])
        g = heads["MAG1"] / (1e6 * own_mva)
        b_squared = heads["MAG2"] ** 2 - g**2
        self._note(
            first & (from_test & (b_squared < 0))[self.unit],
            "a no-load loss above the exciting current leaves no magnetising susceptance",
        )
        tested = (g - 1j * np.sqrt(np.maximum(b_squared, 0))) * own_mva / self._document.base_mva
        admittance = np.zeros(len(first), complex)
        admittance[first] = np.where(
            from_test, tested / self._nominal[first] ** 2, heads["MAG1"] + 1j * heads["MAG2"]
        )
        return admittance

    def _controls(self, locked: np.ndarray) -> dict[str, np.ndarray]:
        """The step data of every winding that has some; `control` only where it may move."""
        code, positions, by_shift = self.windings["COD"], self.windings["NTP"], self._by_shift
        stepped = by_shift | np.isin(
            np.abs(code), (1, 2)
        )  # a DC line's transformer (4) follows its converter
        scale = np.where(by_shift, 1.0, self._ratio_per_windv)
        far = np.where(by_shift, 1.0, self._far_ratio)
        low, high = (
            np.where(np.isnan(self.windings[name]), default, self.windings[name] * scale)
            for name, default in zip(("RMI", "RMA"), _RATIO_RANGE, strict=True)
        )
        near = by_shift | ((low > 0) & (low < 2 * self._ratio) & (high > self._ratio / 2))
        active, usable = stepped & ((code > 0) | self._go2), stepped & near & (low <= high)
        self._note(
            active & ~usable,
            "windings whose range RMI to RMA is reversed or in another unit stay at their setting",
        )
        usable &= (low < high) & (positions != 1)
        return {
            "control": np.where(
                active & usable & ~locked, np.where(by_shift, Control.SHIFT, Control.RATIO), Control.NONE
            ),
            "setting_min": np.where(usable, low / far, np.nan),
            "setting_max": np.where(usable, high / far, np.nan),
            "positions": np.where(usable, positions, 0),
            "first_position": np.where(usable & self._go2 & (positions > 0), -((positions - 1) // 2), 1),
        }

    def _note(self, windings: np.ndarray, what: str) -> None:
        if (windings := windings & self._in_service).any():
            self._document.notes.append(f"{what} ({on_lines(self.windings.at[windings])})")
