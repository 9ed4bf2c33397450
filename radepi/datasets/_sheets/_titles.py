"""What the lines above a table say of its numbers. They are prose, so they never overrule the user."""

import re

from radepi._core import InputError, argument, named, warn, within
from radepi.datasets._sheets._data_sheet import DataSheet
from radepi.datasets._sheets._plain_words import guessed, is_plain
from radepi.datasets._sheets._words import sex_in_prose
from radepi.models import denominators_in


def title_lines(sheet: DataSheet) -> list[str]:
    """What follows ``source=`` is the name of a file."""
    return re.sub(r" source=.*", "", sheet.title).split("\n")


def sex_in_title(sheet: DataSheet, remedy: str) -> str | None:
    """Return the one sex that the title names."""
    lines = title_lines(sheet)
    without_references = [re.sub(r"\([^()]*\bsee\b[^()]*\)", "", line) for line in lines]
    sex = sex_in_prose("\n".join(lines)) or sex_in_prose("\n".join(without_references))
    naming = [line for line in without_references if sex and sex_in_prose(line) == sex]
    if naming and not any(map(is_plain, naming)):
        sheet.notes.append(guessed(f"it is of {sex}s", naming[0], sheet.name, remedy))
    return sex


def rates_per(sheet: DataSheet, given: float | None, header: str = "") -> float | None:
    """Return the person-years that rates refer to: from the option, the column's header, the title or the footer."""
    below = " ".join([*sheet.remarks.values(), sheet.footer])
    in_footer = re.findall(r"(?i)\brates (?:are )?per [\d, ]+\d", below)
    sources = ([header], title_lines(sheet), [] if given else in_footer)
    texts = next(filter(None, ([text for text in source if denominators_in(text)] for source in sources)), [])
    stated = {per for text in texts for per in denominators_in(text)}
    is_certain = len(stated) == 1 and (texts == [header] or (texts != in_footer and any(map(is_plain, texts))))
    if given is None:
        if len(stated) != 1:
            return None
        if not is_certain:
            what = f"the rates are per {min(stated):,.0f}"
            remark = guessed(what, texts[0], sheet.name, f"{argument('per')} states it.")
            sheet.notes += [] if remark in sheet.notes else [remark]
        return min(stated)
    if stated and given not in stated:
        if is_certain:
            raise InputError(
                f"{sheet.source}: gives its rates per {min(stated):,.0f}, not per {given:,.0f}. Drop "
                f"{argument('per')}, and give any column in another unit its own in its header."
            )
        text = f'The rates of {sheet.name} are read per {given:,.0f}, as was asked, though it says "{texts[0][:80]}".'
        sheet.notes.append(warn("unit-doubtful", text))
    return within(named("the rates' denominator", "per"), given, 1)


def question_counts(sheet: DataSheet, given: float | None) -> None:
    """Refuse, or warn of, rates under a title that has no unit and that speaks of counts."""
    if denominators_in(sheet.title):
        return
    numbered = re.match(r"(?i)(table [\w.]+\W+)?(number of|anzahl|zahl der|nombre de|número de) \w+", sheet.title)
    if numbered and not re.search(r"(?i)rate|ziffer|taux|tasa", sheet.title):
        raise holds_counts(sheet, numbered[0])
    if given and re.match(r"(?i)(table [\w.]+\W+)?(deaths|cases|registrations)\b(?!.*rate)", sheet.title):
        text = f"The title of {sheet.name} speaks of counts, and not of rates."
        remark = warn("unit-doubtful", text, f"Are its numbers rates per {given:,.0f}?")
        sheet.notes += [] if remark in sheet.notes else [remark]


def holds_counts(sheet: DataSheet, words: str) -> InputError:
    return InputError(
        f'{sheet.source}: by "{words}", it holds counts, and not rates. Add a column "population", and name '
        f"that of the counts with {argument('columns', of='File', flag='column')}, as cases or as population."
    )


def unit_needed(sheet: DataSheet, column: str | None = None) -> str:
    """Return the question to ask where nothing gives the unit of the rates."""
    in_header = f'or head the column "{column}_per_1000", ' if column else ""
    return (
        f"{sheet.source}: per how many person-years are the rates? Give {argument('per', 1)}, 1000 or 100000, "
        f'{in_header}or put "per 1000" in a title line.'
    )
