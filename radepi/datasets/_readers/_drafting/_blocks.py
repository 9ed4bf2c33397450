"""From the chosen series and the facts about their rows, to the blocks of a draft."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
import pandas as pd

from radepi._files import as_written
from radepi.datasets._readers._drafting._choice import Pick
from radepi.datasets._readers._drafting._page import Page
from radepi.datasets._readers._drafting._series import Series
from radepi.datasets._readers._layouts._layout import Block, Fact, Rectangle


@dataclass(frozen=True)
class BlockMaker:
    """`facts` and `keep` hold for every block. `sections` has the constants of each record."""

    page: Page
    facts: Mapping[str, Fact]
    sections: pd.DataFrame
    keep: Mapping[int, tuple[str, ...]]

    def blocks(self, pick: Pick) -> Iterator[Block]:
        for run, facts in self._runs(pick.series):
            first, last = (self.page.position(run[index].column) for index in (0, -1))
            keep, is_kept = dict(self.keep), np.ones(len(self.page.cells), bool)
            if indicator := run[0].indicator:
                keep[self.page.position(indicator[0])] = (indicator[1],)
                is_kept = (self.page.cells[indicator[0]] == indicator[1]).to_numpy()
            constants = {name: Fact(constant=label) for name, label in pick.constants.items()}
            for first_row, last_row, of_section in self._stretches(first, last, is_kept):
                own = self._in_own_half(first) | facts | of_section | constants
                cells = Rectangle(first_row, last_row, first, last)
                yield Block(cells, pick.quantity, own, pick.per, pick.times, keep, comment=pick.name)

    def _runs(self, series: list[Series]) -> Iterator[tuple[list[Series], dict[str, Fact]]]:
        """Yield columns that stand side by side and whose ages or years are in one row, with their facts."""

        def facts_of(each: Series) -> dict[str, Fact]:
            facts = {}
            for name, label in each.labels.items():
                row = self.page.header_row(each.column, label) if name in ("age", "year") else None
                facts[name] = Fact(constant=label) if row is None else Fact(row=row)
            return facts

        def kind(pair: tuple[int, Series]) -> tuple[object, ...]:
            number, each = pair
            facts = facts_of(each)
            has_row = any(fact.row is not None for fact in facts.values())
            return facts, each.indicator, self.page.position(each.column) - number if has_row else each.column

        for _, pairs in groupby(enumerate(series), kind):
            run = [each for _, each in pairs]
            yield run, facts_of(run[0])

    def _in_own_half(self, column: int) -> dict[str, Fact]:
        """Where a column of labels stands twice, as in a table of two halves, numbers go with the one to their left."""
        names, facts = list(self.page.cells.columns), dict(self.facts)
        for role, fact in facts.items():
            own = next((name for name in names if self.page.position(name) == fact.column and not fact.part), None)
            twins = [self.page.position(name) for name in names if own and as_written(name) == own]
            if to_the_left := [place for place in twins if place < column]:
                facts[role] = replace(fact, column=max(to_the_left))
        return facts

    def _stretches(
        self, first: int, last: int, is_kept: np.ndarray
    ) -> Iterator[tuple[int, int | None, dict[str, Fact]]]:
        """Yield the first and last row of each stretch of records, with its constants.

        A stretch ends where its section does, or where a line that is no record has something in these columns.
        """
        has_text = (self.page.whole.texts[:, first : last + 1] != "").any(axis=1)
        rows = self.page.rows_of(self.page.cells.index)
        is_other = has_text.copy()
        is_other[rows] = False
        is_other[self.page.rows_of(self.page.unkept)] = False
        has_new_section = (self.sections != self.sections.shift()).any(axis=1).to_numpy()
        stretches = np.cumsum(is_other)[rows] + np.cumsum(has_new_section)
        for stretch in np.unique(stretches[is_kept & has_text[rows]]):
            own = np.flatnonzero(stretches == stretch)
            constants = {name: Fact(constant=label) for name, label in self.sections.iloc[own[0]].items()}
            runs_to_the_end = own[-1] == len(rows) - 1 and not (self.page.whole.texts[rows[-1] + 1 :] != "").any()
            yield int(rows[own[0]]), None if runs_to_the_end else int(rows[own[-1]]), constants
