"""A published number beside the one computed here."""

from typing import NamedTuple

from radepi._core import argument


class Check(NamedTuple):
    """`tolerance` is a share of the number if `relative`. A misprint is judged against its `corrected` value.

    `rounding` is half the last printed digit, where the tolerance is beyond it. Without a tolerance, the note says why
    the number cannot be tested.
    """

    table: str
    item: str
    published: float
    computed: float | None
    tolerance: float | None
    relative: bool = True
    note: str = ""
    corrected: float | None = None
    rounding: float = 0.0

    @property
    def verdict(self) -> str:
        if self.tolerance is None:
            return "not testable"
        if self.computed is None:
            return "not run"
        target = self.published if self.corrected is None else self.corrected
        if not abs(self.computed - target) <= self.tolerance * (abs(target) if self.relative else 1) + self.rounding:
            return "MISS"
        return "pass" if self.corrected is None else "misprint"

    def row(self) -> dict[str, object]:
        computed = float("nan") if self.computed is None else float(self.computed)
        lacking = f"needs RERF's lss14.csv: give {argument('data')}" if self.computed is None else ""
        allowed = (
            "none"
            if self.tolerance is None
            else f"{100 * self.tolerance:g}%"
            if self.relative
            else f"{self.tolerance:g}"
        )
        return {
            "table": self.table,
            "item": self.item,
            "published": float(self.published),
            "computed": computed,
            "difference": computed - self.published,
            "tolerance": f"{allowed} + {self.rounding:g}" if self.rounding and self.tolerance else allowed,
            "verdict": self.verdict,
            "note": self.note or lacking,
        }
