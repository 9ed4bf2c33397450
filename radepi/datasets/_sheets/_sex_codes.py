"""What the words, letters or numbers in a column of sex stand for."""

from radepi._core import InputError, choose, either, warn
from radepi._files import Sheet, key
from radepi.datasets._sheets._words import SEX_OF_WORD
from radepi.models import SEXES

# The letters for men and for women: in Spanish, in French, and in the Nordic languages.
_LETTERS = (("h", "m"), ("h", "f"), ("m", "k"))


def sex_of_codes(sheet: Sheet, column: str, codes: set[str], male_code: str | int | None) -> dict[str, str]:
    """Return the sex that each code stands for, by its `key`. `codes` are the distinct texts of the column.

    A code that cannot be told is not in the result.
    """
    letters = {key(code) for code in codes if SEX_OF_WORD.get(key(code)) != "both"}
    may_be_mujeres = letters == {"m"} and key(column) == "sexo"
    if male_code is not None:
        return _by_male_code(column, codes, str(male_code), may_be_mujeres=may_be_mujeres)
    if may_be_mujeres:
        raise InputError(
            f'{sheet.source}: "M" in "{column}" could be masculino or mujeres. Give {_option(sheet)}, as H or M.'
        )

    for pair in _LETTERS:
        if set(pair) == letters:
            return SEX_OF_WORD | dict(zip(pair, SEXES, strict=True))

    # 1 and 2 are nearly always men and women. 0 and 1 are used both ways round, so they are not guessed.
    if codes == {"1", "2"}:
        text = f'In "{column}" of {sheet.name}, 1 was read as male and 2 as female.'
        sheet.notes.append(warn("sex-codes", text, f"{_option(sheet)} changes that."))
        return {"1": "male", "2": "female"}
    return SEX_OF_WORD


def _by_male_code(column: str, codes: set[str], male_code: str, *, may_be_mujeres: bool) -> dict[str, str]:
    """Return the user's code as male, and the other code as female if there is only one other."""
    # In a file of women alone, the code for men does not occur.
    has_known_word = any(key(code) in SEX_OF_WORD for code in codes)
    may_be_women_only = len(codes) == 1 and (may_be_mujeres or not has_known_word)
    if not may_be_women_only:
        male_code = choose(f'code in "{column}"', male_code, sorted(codes))

    sex_of_code = {key(male_code): "male"}
    other_codes = codes - {male_code}
    if len(other_codes) == 1:
        sex_of_code[key(other_codes.pop())] = "female"
    return sex_of_code


def unknown_sex_problem(sheet: Sheet, codes: set[str], *, both: bool) -> str:
    """Return what to say of a code that stands for no sex. `both` is whether rows of both sexes are allowed."""
    if not all(code.isdigit() for code in codes):
        return "is not male or female. Write the words, and remove any totals."
    if len(codes) > 2:
        allowed = "male, female and both" if both else "male and female, and remove any totals"
        return f"is one of {len(codes)} codes for sex, which cannot be told apart. Write {allowed}."
    remedy = f"Write male and female, or give the code for men with {_option(sheet)}, even if the file has no men."
    return f"is an ambiguous code for sex. {remedy}"


def _option(sheet: Sheet) -> str:
    """Return how the user gives the code for men, in Python or in the shell."""
    return either("male_code=", f"--male-code {sheet.name}=CODE")
