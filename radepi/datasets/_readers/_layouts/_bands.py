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
    """2018/19 is one year, and not two."""
    found = _FINANCIAL_YEAR.fullmatch(label)
    return found is not None and (int(found[2]) - int(found[1])) % 100 == 1


def tables_in(frame: pd.DataFrame, keys: Sequence[str]) -> Array:
    """Number the rows that are alike in these columns."""
    if not keys:
        return np.zeros(len(frame), int)
    return np.asarray(frame.groupby(list(keys), dropna=False, sort=False).ngroup())


@dataclass
class Banding:
    """The cells of one quantity, from all its blocks. `place` names the cell of a row of a frame."""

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
        if (is_bad := (low < _FIRST_YEAR) & (low % 1 > 0) & (not are_means)).any():  # as 1,990 would be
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
        frame = self._without(
            frame, _marked(frame["age"], lambda text: UNKNOWN_AGE.fullmatch(key(text))), "age unknown"
        )
        frame = self._without(frame, _marked(frame["age"], lambda text: SUMMARY_AGE.fullmatch(key(text))), "summaries")
        if (0, 1) in parse_bands(list(pd.unique(frame["age"]))):
            frame = self._without(frame, _marked(frame["age"], _OF_INFANCY.fullmatch), "parts of the first year")
        frame = self._with_open_ends_named(frame, keys)
        codes, distinct = pd.factorize(frame["age"])
        low, high = self._ends(frame, "age", [_FOOTNOTE_MARKS.sub("", label) for label in distinct], codes, are_means)
        if (is_bad := (low < 0) | (low > OLDEST_AGE)).any():
            row = frame.iloc[is_bad.argmax()]
            problem = f"is not an age from 0 to {OLDEST_AGE:g} years (a spreadsheet may have turned a band into a date)"
            raise InputError(f'{self.place(row)}: its age, "{row["age"]}", {problem}. Correct it.')
        is_last = low == pd.Series(low).groupby(tables_in(frame, keys)).transform("max")
        high = np.where(is_last & frame["ends_open"].to_numpy(), np.inf, high)
        return frame.assign(age_from=low, age_to=high)

    def _without(self, frame: pd.DataFrame, rows: Array, reason: str) -> pd.DataFrame:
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
        bands = dict(zip(labels := list(pd.unique(frame["age"])), parse_bands(labels), strict=True))
        repeated = sums_among(set(filter(None, bands.values())))
        is_part = ~is_summed & ~_marked(frame["age"], lambda label: bands[label] in repeated)
        tables, cases = tables_in(frame, keys), frame["value"].reset_index(drop=True)
        stated, summed = (cases[rows].groupby(tables[rows]) for rows in (is_summed, is_part))
        gaps = (stated.sum(min_count=1)[stated.size() == 1] - summed.sum()).dropna().abs()
        if (gaps > 0.5).any():
            text = (
                f"The totals over age in {self.source} differ from the sums of their rows, by up to {gaps.max():,.0f}"
            )
            self.notes.append(warn("totals-differ", f"{text} cases.", "Are some ages missing or suppressed?"))

    def _with_open_ends_named(self, frame: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
        """Eurostat's Y_OPEN starts where the other ages that have numbers end, which differs between countries."""
        is_open = _marked(frame["age"], lambda label: _OPEN_ENDED.fullmatch(key(label)))
        if not is_open.any():
            return frame
        codes, distinct = pd.factorize(frame["age"])
        low, high = np.array([band or (np.nan, np.nan) for band in parse_bands(list(distinct))])[codes].T
        tables = tables_in(frame, keys)
        ends = pd.Series(np.where(np.isfinite(high) & frame["value"].notna(), high, 0))
        starts = ends.groupby(tables).transform("max").to_numpy()
        frame = frame.assign(age=np.where(is_open, [f"{start:g}+" for start in starts], frame["age"]))
        self.notes.append(note("open-band", f"The open band of {self.source} starts where its other ages end."))
        has_open_band = np.isin(tables, tables[is_open])
        return self._without(frame, has_open_band & (low >= starts), "ages within the open band")

    def _ends(
        self, frame: pd.DataFrame, name: str, labels: list[str], codes: Array, are_means: bool
    ) -> tuple[Array, Array]:
        """Return the ends of each row's band. `labels` are the distinct ones, and a blank one gives NaN."""
        is_blank = np.array([label.casefold() in MISSING for label in labels])
        if all(is_number(label) for label, blank in zip(labels, is_blank, strict=True) if not blank):
            numbers = np.array(
                [np.nan if blank else _number(label) for label, blank in zip(labels, is_blank, strict=True)]
            )
            low, high = (numbers, numbers) if are_means else self._from_starts(name, numbers)
            return low[codes], high[codes]
        if are_means:
            self.notes.append(no_effect("means = true", f"the {name}s in {self.source} are bands"))
        bands = parse_bands(labels)
        for index, (label, band) in enumerate(zip(labels, bands, strict=True)):
            if band is None and not is_blank[index]:
                row = frame.iloc[(codes == index).argmax()]
                problem = not_a_band(label) if name == "age" else "is not a year or a period. Write it as in 2015-2019."
                remedy = (
                    f'In a layout, labels = {{ "{label}" = "..." }}, keep_others = true translates it to a band, to '
                    '"total" or to "unknown".'
                )
                raise InputError(f'{self.place(row)}: its {name}, "{label}", {problem} {remedy}')
        low, high = np.array([band or (np.nan, np.nan) for band in bands]).T
        last = int(np.nanargmax(low))
        are_bare = [is_number(label) or blank for label, blank in zip(labels, is_blank, strict=True)]
        if name == "age" and high[last] == np.inf and all(np.delete(are_bare, last)) and not are_means:
            high = np.where(high == np.inf, high, self._from_starts(name, low)[1])  # 0, 20 and 40+ are three bands
        is_stated_open = name == "age" and frame["ends_open"].to_numpy()[codes == last].all()
        before_last = high[(high == low[last])] - low[(high == low[last])]
        if name == "age" and is_number(labels[last]) and (before_last > 1).any() and not is_stated_open:
            text = f"The last age in {self.source}, {labels[last]}, follows wider bands, and is taken as open."
            self.notes.append(warn("open-band-assumed", f"{text} In a layout, open = true states that."))
            high[last] = np.inf
        return low[codes], high[codes]

    def _from_starts(self, name: str, numbers: Array) -> tuple[Array, Array]:
        """A bare age starts a band that runs to the next, and the last is as wide as the one before it.

        Years do so only if they are evenly spaced up to ten apart: 1950 and 2000 are two years, not two half-centuries.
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


def _number(label: str) -> float:
    return float(re.sub(r"[ '’]", "", label).replace(",", "."))


def _marked(labels: pd.Series, test: Callable[[str], object]) -> Array:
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
    parts = {band for band in bands for whole in wide if band != whole and whole[0] <= band[0] and band[1] <= whole[1]}
    return (sums - wide) | parts


def without_sums(
    frame: pd.DataFrame, name: str, keys: Sequence[str], value: str, source: str, notes: list[Note]
) -> pd.DataFrame:
    """Leave out the bands of age, or the periods, that other rows hold too. Otherwise they would count twice."""
    ends = frame[[f"{name}_from", f"{name}_to"]]
    if not sums_among(set(ends.dropna().drop_duplicates().itertuples(index=False, name=None))):
        return frame
    bands, is_known = list(ends.itertuples(index=False, name=None)), frame[value].notna().to_numpy()
    is_summed = np.zeros(len(frame), bool)
    for rows in pd.Series(bands).groupby(tables_in(frame, keys)).indices.values():
        superfluous = _superfluous({bands[row] for row in rows}, {bands[row] for row in rows if is_known[row]})
        is_summed[rows] = [bands[row] in superfluous for row in rows]
    if is_summed.any():
        labels = listing(dict.fromkeys(band_label(*bands[row]) for row in np.flatnonzero(is_summed)), 4)
        text = f"Left out, {name}s that other rows hold too: {is_summed.sum():,} rows of {source}, of {labels}."
        notes.append(note("left-out", text))
    return frame[~is_summed]
