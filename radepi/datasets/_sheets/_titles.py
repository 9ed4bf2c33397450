"""What the lines above a table say of its numbers. They are prose, so they never overrule the user."""

import re

from radepi._core import InputError, argument, named, warn, within
from radepi.datasets._sheets._data_sheet import DataSheet
from radepi.datasets._sheets._plain_words import guessed, is_plain
from radepi.datasets._sheets._words import sex_in_prose
from radepi.models import denominators_in


def title_lines(sheet: DataSheet) -> list[str]:
    """Return the lines of the title, without what follows ``source=``, which is the name of a file."""
    return re.sub(r" source=.*", "", sheet.title).split("\n")


def sex_in_title(sheet: DataSheet, remedy: str) -> str | None:
    """Return the one sex that the title names. It is a guess, with a warning, unless a plain line names it."""
    lines = title_lines(sheet)
    # A title of men may add "(for women, see Table 3)".
    without_references = [re.sub(r"\([^()]*\bsee\b[^()]*\)", "", line) for line in lines]
    sex = sex_in_prose("\n".join(lines)) or sex_in_prose("\n".join(without_references))
    if sex is None:
        return None

    naming_lines = [line for line in without_references if sex_in_prose(line) == sex]
    if naming_lines and not any(map(is_plain, naming_lines)):
        sheet.notes.append(guessed(f"it is of {sex}s", naming_lines[0], sheet.name, remedy))
    return sex


def rates_per(sheet: DataSheet, given: float | None, header: str = "") -> float | None:
    """Return the person-years that rates refer to: from the option, the column's header, the title or the footer."""
    texts, is_plainly_said = _texts_on_denominator(sheet, header, with_footer=not given)
    stated: set[float] = set()
    for text in texts:
        stated.update(denominators_in(text))

    if given is None:
        if len(stated) != 1:
            return None
        per = stated.pop()
        if not is_plainly_said:
            remedy = f"{argument('per')} states it."
            sheet.note_once(guessed(f"the rates are per {per:,.0f}", texts[0], sheet.name, remedy))
        return per

    if stated and given not in stated:
        if len(stated) == 1 and is_plainly_said:
            raise InputError(
                f"{sheet.source}: gives its rates per {min(stated):,.0f}, not per {given:,.0f}. Drop "
                f"{argument('per')}, and give any column in another unit its own in its header."
            )
        text = f'The rates of {sheet.name} are read per {given:,.0f}, as was asked, though it says "{texts[0][:80]}".'
        sheet.notes.append(warn("unit-doubtful", text))
    return within(named("the rates' denominator", "per"), given, 1)


def _texts_on_denominator(sheet: DataSheet, header: str, *, with_footer: bool) -> tuple[list[str], bool]:
    """Return the texts nearest to the rates that state a denominator, and whether they can be taken as certain.

    A column's header is certain. A title is certain if a line of it is plain. A footer is never more than a guess.
    """
    if denominators_in(header):
        return [header], True

    below = " ".join([*sheet.remarks.values(), sheet.footer])
    in_footer = re.findall(r"(?i)\brates (?:are )?per [\d, ]+\d", below)
    texts = [line for line in title_lines(sheet) if denominators_in(line)]
    if not texts and with_footer:
        texts = [phrase for phrase in in_footer if denominators_in(phrase)]
    return texts, texts != in_footer and any(map(is_plain, texts))


def question_counts(sheet: DataSheet, given: float | None) -> None:
    """Refuse, or warn of, rates under a title that has no unit and that speaks of counts."""
    if denominators_in(sheet.title):
        return

    # "Number of deaths" leaves no doubt, unless the title speaks of rates too.
    number_of = re.match(r"(?i)(table [\w.]+\W+)?(number of|anzahl|zahl der|nombre de|número de) \w+", sheet.title)
    if number_of and not re.search(r"(?i)rate|ziffer|taux|tasa", sheet.title):
        raise holds_counts(sheet, number_of[0])

    # "Deaths" alone may also stand above rates.
    if given and re.match(r"(?i)(table [\w.]+\W+)?(deaths|cases|registrations)\b(?!.*rate)", sheet.title):
        text = f"The title of {sheet.name} speaks of counts, and not of rates."
        sheet.note_once(warn("unit-doubtful", text, f"Are its numbers rates per {given:,.0f}?"))


def holds_counts(sheet: DataSheet, words: str) -> InputError:
    """Return the error for a file that was given as rates, though these `words` of it say that it holds counts."""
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
