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
    """A BlockMaker turns the chosen series of a page into blocks.

    `facts` and `keep` hold for every block. `sections` has the constants of each record.
    """

    page: Page
    facts: Mapping[str, Fact]
    sections: pd.DataFrame
    keep: Mapping[int, tuple[str, ...]]

    def blocks(self, pick: Pick) -> Iterator[Block]:
        """Yield a block for each run of a pick's columns and each stretch of its rows."""
        for run, facts in self._runs(pick.series):
            first = self.page.position(run[0].column)
            last = self.page.position(run[-1].column)
            keep = dict(self.keep)
            is_kept = np.ones(len(self.page.cells), bool)
            if indicator := run[0].indicator:
                keep[self.page.position(indicator[0])] = (indicator[1],)
                is_kept = (self.page.cells[indicator[0]] == indicator[1]).to_numpy()
            constants = {name: Fact(constant=label) for name, label in pick.constants.items()}
            for first_row, last_row, of_section in self._stretches(first, last, is_kept):
                all_facts = self._in_own_half(first) | facts | of_section | constants
                cells = Rectangle(first_row, last_row, first, last)
                yield Block(cells, pick.quantity, all_facts, pick.per, pick.times, keep, comment=pick.name)

    def _runs(self, all_series: list[Series]) -> Iterator[tuple[list[Series], dict[str, Fact]]]:
        """Yield columns that stand side by side and whose ages or years are in one row, with their facts."""

        def facts_of(series: Series) -> dict[str, Fact]:
            facts = {}
            for name, label in series.labels.items():
                row = self.page.header_row(series.column, label) if name in ("age", "year") else None
                facts[name] = Fact(constant=label) if row is None else Fact(row=row)
            return facts

        def kind(pair: tuple[int, Series]) -> tuple[object, ...]:
            number, series = pair
            facts = facts_of(series)
            has_row = any(fact.row is not None for fact in facts.values())
            if not has_row:
                return facts, series.indicator, series.column
            # The place minus the number in the list is the same for columns that stand side by side.
            return facts, series.indicator, self.page.position(series.column) - number

        for _, pairs in groupby(enumerate(all_series), kind):
            run = [series for _, series in pairs]
            yield run, facts_of(run[0])

    def _in_own_half(self, column: int) -> dict[str, Fact]:
        """Return the facts for the numbers in a column.

        Where a column of labels stands twice, as in a table of two halves, numbers go with the one to their left.
        """
        names = list(self.page.cells.columns)
        facts = dict(self.facts)
        for role, fact in facts.items():
            source = next((name for name in names if self.page.position(name) == fact.column and not fact.part), None)
            twins = [self.page.position(name) for name in names if source and as_written(name) == source]
            to_the_left = [place for place in twins if place < column]
            if to_the_left:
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
        # The number goes up at each break, so the records of one stretch share it.
        stretches = np.cumsum(is_other)[rows] + np.cumsum(has_new_section)
        for stretch in np.unique(stretches[is_kept & has_text[rows]]):
            records = np.flatnonzero(stretches == stretch)
            constants = {name: Fact(constant=label) for name, label in self.sections.iloc[records[0]].items()}
            runs_to_the_end = records[-1] == len(rows) - 1 and not (self.page.whole.texts[rows[-1] + 1 :] != "").any()
            last_row = None if runs_to_the_end else int(rows[records[-1]])
            yield int(rows[records[0]]), last_row, constants
