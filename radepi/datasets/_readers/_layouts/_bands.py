"""From the labels of ages and years to bands. Totals, unknown ages and bands that others fill are left out."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, Note, Range, band_label, listing, no_effect, note, warn
from radepi._files import MISSING, is_number, is_total, key, not_a_band, parse_bands, period_of
from radepi.models import OLDEST_AGE

UNKNOWN_AGE = re.compile(
    r"(age_)?(not_(stated|known|specified|reported)|unknown(_age)?|unspecified|ns|unk|unbekannt|不詳|неизвест\w+)(_\d+)?"
)
SUMMARY_AGE = re.compile("(median|average|mean)_age|age_standardi[sz]ed")
_OPEN_ENDED = re.compile(r"y_open|open_ended\w*")
_OF_INFANCY = re.compile(r"\d{1,2} ?(週|月|日|weeks?|months?|days?)|\d+-\d+ (days|months)|<\d+ days")
_FOOTNOTE_MARKS = re.compile(r"[*†‡⁰¹²³⁴-⁹⁾]+$")
_FIRST_YEAR = 1000
_FINANCIAL_YEAR = re.compile(r"(?:\d\d)(\d\d) ?[-/] ?(\d\d)")


def _is_financial_year(label: str) -> bool:
    """Return whether a label is like 2018/19, which is one year and not two."""
    match = _FINANCIAL_YEAR.fullmatch(label)
    return match is not None and (int(match[2]) - int(match[1])) % 100 == 1


def tables_in(frame: pd.DataFrame, keys: Sequence[str]) -> Array:
    """Number the rows that are alike in these columns."""
    if not keys:
        return np.zeros(len(frame), int)
    return np.asarray(frame.groupby(list(keys), dropna=False, sort=False).ngroup())


@dataclass
class Banding:
    """A Banding turns the labels of one quantity, from all its blocks, into bands of age and periods.

    `source` names the file in messages, and `place` names the cell of a row of a frame. What is left out or assumed
    is added to `notes`.
    """

    quantity: str
    source: str
    place: Callable[[pd.Series], str]
    notes: list[Note]

    def with_years(self, frame: pd.DataFrame, are_means: bool) -> pd.DataFrame:
        """Add ``year_from`` and ``year_to``, and the ``years`` for which a population was at risk."""
        is_summed = _marked(frame["year"], is_total)
        frame = self._without(frame, is_summed, "totals over the years")
        codes, distinct = pd.factorize(frame["year"])
        labels = [period_of(label) or label for label in distinct]
        low, high = self._ends(frame, "year", labels, codes, are_means)
        # The year "1,990" is read as 1.99, since its comma is taken for a decimal mark.
        is_bad = (low < _FIRST_YEAR) & (low % 1 > 0)
        if is_bad.any() and not are_means:
            row = frame.iloc[is_bad.argmax()]
            raise InputError(f'{self.place(row)}: its year, "{row["year"]}", is no year. Write it as in 1990.')
        is_financial = np.array(list(map(_is_financial_year, labels)))
        return frame.assign(year_from=low, year_to=high, years=np.where(is_financial[codes], 1, high - low))

    def with_ages(self, frame: pd.DataFrame, are_means: bool, keys: Sequence[str]) -> pd.DataFrame:
        """Add ``age_from`` and ``age_to``. `keys` are the columns of all the other facts.

        The frame's ``ends_open`` marks the cells of the blocks whose last band is stated to have no end.
        """
        is_summed = _marked(frame["age"], is_total)
        if self.quantity == "cases" and is_summed.any():
            self._check_totals(frame, is_summed, keys)
        frame = self._without(frame, is_summed, "totals over age")
        is_unknown = _marked(frame["age"], lambda text: UNKNOWN_AGE.fullmatch(key(text)))
        frame = self._without(frame, is_unknown, "age unknown")
        is_summary = _marked(frame["age"], lambda text: SUMMARY_AGE.fullmatch(key(text)))
        frame = self._without(frame, is_summary, "summaries")
        # Days, weeks and months only repeat the first year, if that has a row too.
        if (0, 1) in parse_bands(list(pd.unique(frame["age"]))):
            frame = self._without(frame, _marked(frame["age"], _OF_INFANCY.fullmatch), "parts of the first year")
        frame = self._with_open_ends_named(frame, keys)
        codes, distinct = pd.factorize(frame["age"])
        labels = [_FOOTNOTE_MARKS.sub("", label) for label in distinct]
        low, high = self._ends(frame, "age", labels, codes, are_means)
        is_bad = (low < 0) | (low > OLDEST_AGE)
        if is_bad.any():
            row = frame.iloc[is_bad.argmax()]
            problem = f"is not an age from 0 to {OLDEST_AGE:g} years (a spreadsheet may have turned a band into a date)"
            raise InputError(f'{self.place(row)}: its age, "{row["age"]}", {problem}. Correct it.')
        is_last = low == pd.Series(low).groupby(tables_in(frame, keys)).transform("max")
        high = np.where(is_last & frame["ends_open"].to_numpy(), np.inf, high)
        return frame.assign(age_from=low, age_to=high)

    def _without(self, frame: pd.DataFrame, rows: Array, reason: str) -> pd.DataFrame:
        """Return the frame without the marked rows, and note why they are left out."""
        if not rows.any():
            return frame
        if rows.all():
            raise InputError(f"{self.source}: holds nothing but {reason}. Download it by age and by year.")
        cases = f", with {frame['value'][rows].sum():,.0f} cases" if self.quantity == "cases" else ""
        text = f"Left out, {reason}: {rows.sum():,} cells of {self.quantity} in {self.source}{cases}."
        self.notes.append(note("left-out", text))
        return frame[~rows]

    def _check_totals(self, frame: pd.DataFrame, is_summed: Array, keys: Sequence[str]) -> None:
        """Compare each total over age with the rows that are like it in all else."""
        labels = list(pd.unique(frame["age"]))
        bands = dict(zip(labels, parse_bands(labels), strict=True))
        # A subtotal, such as 0-14 beside 0-4, 5-9 and 10-14, must not be counted again.
        subtotals = sums_among(set(filter(None, bands.values())))
        is_part = ~is_summed & ~_marked(frame["age"], lambda label: bands[label] in subtotals)
        tables = tables_in(frame, keys)
        cases = frame["value"].reset_index(drop=True)
        totals = cases[is_summed].groupby(tables[is_summed])
        parts = cases[is_part].groupby(tables[is_part])
        lone_totals = totals.sum(min_count=1)[totals.size() == 1]
        gaps = (lone_totals - parts.sum()).dropna().abs()
        if (gaps > 0.5).any():  # a smaller gap rounds to no case
            text = (
                f"The totals over age in {self.source} differ from the sums of their rows, by up to {gaps.max():,.0f}"
            )
            self.notes.append(warn("totals-differ", f"{text} cases.", "Are some ages missing or suppressed?"))

    def _with_open_ends_named(self, frame: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
        """Return the frame with a label such as 85+ in the place of Eurostat's Y_OPEN.

        That band starts where the other ages that have numbers end, which differs between countries.
        """
        is_open = _marked(frame["age"], lambda label: _OPEN_ENDED.fullmatch(key(label)))
        if not is_open.any():
            return frame
        codes, distinct = pd.factorize(frame["age"])
        low, high = _lows_and_highs(parse_bands(list(distinct)))
        tables = tables_in(frame, keys)
        ends = pd.Series(np.where(np.isfinite(high[codes]) & frame["value"].notna(), high[codes], 0))
        starts = ends.groupby(tables).transform("max").to_numpy()
        frame = frame.assign(age=np.where(is_open, [f"{start:g}+" for start in starts], frame["age"]))
        self.notes.append(note("open-band", f"The open band of {self.source} starts where its other ages end."))
        has_open_band = np.isin(tables, tables[is_open])
        return self._without(frame, has_open_band & (low[codes] >= starts), "ages within the open band")

    def _ends(
        self, frame: pd.DataFrame, name: str, labels: list[str], codes: Array, are_means: bool
    ) -> tuple[Array, Array]:
        """Return the ends of each row's band. `labels` are the distinct ones, and a blank one gives NaN."""
        if all(map(_is_bare, labels)):
            low, high = self._ends_of_numbers(name, labels, are_means)
        else:
            low, high = self._ends_of_bands(frame, name, labels, codes, are_means)
        return low[codes], high[codes]

    def _ends_of_numbers(self, name: str, labels: list[str], are_means: bool) -> tuple[Array, Array]:
        """Return the ends of each label, where all are bare numbers. A mean is a band without width."""
        numbers = np.array([_number(label) for label in labels])
        if are_means:
            return numbers, numbers
        return self._from_starts(name, numbers)

    def _ends_of_bands(
        self, frame: pd.DataFrame, name: str, labels: list[str], codes: Array, are_means: bool
    ) -> tuple[Array, Array]:
        """Return the ends of each label, where at least one is written as a band, such as 20-24 or 85+."""
        if are_means:
            self.notes.append(no_effect("means = true", f"the {name}s in {self.source} are bands"))
        bands = parse_bands(labels)
        for index, (label, band) in enumerate(zip(labels, bands, strict=True)):
            if band is None and not _is_blank(label):
                row = frame.iloc[(codes == index).argmax()]
                raise self._unreadable(row, name, label)
        low, high = _lows_and_highs(bands)
        if name != "age":
            return low, high

        last = int(np.nanargmax(low))
        others_are_bare = all(_is_bare(label) for index, label in enumerate(labels) if index != last)
        if high[last] == np.inf and others_are_bare and not are_means:
            # The ages 0, 20 and 40+ are three bands, and not two single years and a band.
            _, next_starts = self._from_starts(name, low)
            high = np.where(high == np.inf, high, next_starts)

        # After 75-79 and 80-84, a bare 85 is likely to be 85+ without its sign.
        is_before_last = high == low[last]
        follows_wider_band = (high[is_before_last] - low[is_before_last] > 1).any()
        is_stated_open = frame["ends_open"].to_numpy()[codes == last].all()
        if is_number(labels[last]) and follows_wider_band and not is_stated_open:
            text = f"The last age in {self.source}, {labels[last]}, follows wider bands, and is taken as open."
            self.notes.append(warn("open-band-assumed", f"{text} In a layout, open = true states that."))
            high[last] = np.inf
        return low, high

    def _unreadable(self, row: pd.Series, name: str, label: str) -> InputError:
        """Return the error for a label that is no band of age, or no period."""
        problem = not_a_band(label) if name == "age" else "is not a year or a period. Write it as in 2015-2019."
        remedy = (
            f'In a layout, labels = {{ "{label}" = "..." }}, keep_others = true translates it to a band, to '
            '"total" or to "unknown".'
        )
        return InputError(f'{self.place(row)}: its {name}, "{label}", {problem} {remedy}')

    def _from_starts(self, name: str, numbers: Array) -> tuple[Array, Array]:
        """Return the ends of the bands that these bare numbers start.

        An age starts a band that runs to the next, and the last is as wide as the one before it. Years do so only if
        they are evenly spaced up to ten apart: 1950 and 2000 are two years, not two half-centuries.
        """
        starts = np.unique(numbers[~np.isnan(numbers)])
        widths = np.diff(starts)
        widths = np.append(widths, widths[-1] if widths.size else 1)
        is_even = bool((widths == widths[0]).all())
        if name == "year" and (widths.max() > 10 or not is_even):
            widths = np.minimum(widths, 1)
        elif name == "year" and widths[0] > 1:
            text = f"Each year in {self.source} is taken to start a period of {widths[0]:g} years."
            self.notes.append(warn("numbers-as-periods", text))
        elif is_even and widths[0] > 1 and (starts % 1 == 0.5).all():
            return numbers - widths[0] / 2, numbers + widths[0] / 2  # 22.5 and 27.5 are centres
        return numbers, numbers + np.append(widths, np.nan)[np.searchsorted(starts, numbers)]


def _is_blank(label: str) -> bool:
    return label.casefold() in MISSING


def _is_bare(label: str) -> bool:
    """Return whether a label is a number alone or a blank, and so says nothing of a band's width."""
    return _is_blank(label) or is_number(label)


def _number(label: str) -> float:
    """Return the number in a bare label, or NaN for a blank. A comma is a decimal mark."""
    if _is_blank(label):
        return np.nan
    return float(re.sub(r"[ '’]", "", label).replace(",", "."))


def _lows_and_highs(bands: Sequence[Range | None]) -> tuple[Array, Array]:
    """Return the starts of some bands, and their ends. Both are NaN where there is no band."""
    low, high = np.array([band or (np.nan, np.nan) for band in bands]).T
    return low, high


def _marked(labels: pd.Series, test: Callable[[str], object]) -> Array:
    """Mark the labels that pass a test, which is run once for each distinct label."""
    codes, distinct = pd.factorize(labels)
    return np.asarray(np.array([bool(test(label)) for label in distinct], bool)[codes])


def with_century(label: str, century: int) -> str:
    """Add the century to a year, or to the start of a period. The end of 98-02 then follows from its start."""
    if bracketed := re.fullmatch(r"\[(\d{1,3}),(\d{1,3})\)", label):
        return f"[{int(bracketed[1]) + century},{int(bracketed[2]) + century})"
    return re.sub(r"^\d{1,3}(?!\d)", lambda digits: str(int(digits[0]) + century), label)


def sums_among(bands: set[Range]) -> set[Range]:
    """Return the bands that narrower ones fill exactly."""
    ordered = sorted(bands)

    def is_filled(whole: Range) -> bool:
        # Walk up from its start, along other bands that join end to start.
        reached = {whole[0]}
        for low, high in ordered:
            if low in reached and (low, high) != whole:
                reached.add(high)
        return whole[1] in reached

    return {band for band in bands if band[1] - band[0] > 1 and is_filled(band)}


def _superfluous(bands: set[Range], known: set[Range]) -> set[Range]:
    """Return the sums. But a sum whose parts are not all `known` takes the place of those parts."""
    sums = sums_among(bands)
    wide = (known - sums_among(known)) & sums
    parts: set[Range] = set()
    for whole in wide:
        parts |= {band for band in bands if band != whole and whole[0] <= band[0] and band[1] <= whole[1]}
    return (sums - wide) | parts


def without_sums(
    frame: pd.DataFrame, name: str, keys: Sequence[str], value: str, source: str, notes: list[Note]
) -> pd.DataFrame:
    """Leave out the bands of age, or the periods, that other rows hold too. Otherwise they would count twice."""
    ends = frame[[f"{name}_from", f"{name}_to"]]
    if not sums_among(set(ends.dropna().drop_duplicates().itertuples(index=False, name=None))):
        return frame
    bands = list(ends.itertuples(index=False, name=None))
    is_known = frame[value].notna().to_numpy()
    is_summed = np.zeros(len(frame), bool)
    for rows in pd.Series(bands).groupby(tables_in(frame, keys)).indices.values():
        superfluous = _superfluous({bands[row] for row in rows}, {bands[row] for row in rows if is_known[row]})
        is_summed[rows] = [bands[row] in superfluous for row in rows]
    if is_summed.any():
        labels = listing(dict.fromkeys(band_label(*bands[row]) for row in np.flatnonzero(is_summed)), 4)
        text = f"Left out, {name}s that other rows hold too: {is_summed.sum():,} rows of {source}, of {labels}."
        notes.append(note("left-out", text))
    return frame[~is_summed]
