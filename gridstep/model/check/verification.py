"""What the independent check reports."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Violation:
    """The worst instance of one kind of violation, however small."""

    kind: str  # such as "active balance" or "rating"
    element: str  # as `Case.label` names it
    size_pu: float  # in pu, or radians; relative for a total; inf where the result holds no number
    amount: str  # the same in the user's units, such as "3.2 MW"
    ok: bool  # within the tolerance

    def __str__(self) -> str:
        return f"{self.kind}: {self.element}" + (f", by {self.amount}" if self.amount else "")


@dataclass(frozen=True)
class Verification:
    """The verdict on a result. It is true when the result passed."""

    max_violation_pu: float  # of the point itself, leaving aside what the result reports about it
    objective: float  # recomputed from the point
    losses_mw: float  # likewise
    tol: float
    violations: tuple[Violation, ...]  # the largest first

    @property
    def failures(self) -> tuple[Violation, ...]:
        """The violations beyond the tolerance."""
        return tuple(violation for violation in self.violations if not violation.ok)

    @property
    def ok(self) -> bool:
        return not self.failures

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        verdict = "passed" if self.ok else "FAILED"
        head = f"{verdict}: largest violation {self.max_violation_pu:.1e} pu, tolerance {self.tol:g}"
        return "\n  ".join([head, *map(str, self.failures)])
