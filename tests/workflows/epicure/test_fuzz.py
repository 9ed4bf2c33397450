"""Generated and damaged scripts end in a result or in our own error."""

import json
import random
from contextlib import suppress

import pytest

from radepi import InputError
from tests.workflows.epicure.conftest import START

NAMES = ("sex", "age", "smoker", "x", "dose", "lage", "new1")
NUMBERS = ("0", "1", "2", "0.5", "3", "1e-300", "1e30", "99999999999")
WHOLE = f"""{START}tran if dose > 1 then new1 = 1 elif x < 0 then new1 = 2 else new1 = log(age)^2 endif @ ! a remark
categ dose as group < /0.2 /2 > @ select age ge 50 and x > -5 @ excess @ strata age @
line 1 dose:0.5 @ logl 1 lage=0 @ pline 1 %con=1 smoker @ fit x - %con @ null para 4 free @
fit @ lrt bound 3 leve 90 @ lincomb 3 + 6 @ sum cases %ex; by group @ stop"""


def expression(rng, depth=0):
    if depth > 2 or rng.random() < 0.3:
        return rng.choice(NAMES[:-1] + NUMBERS)
    first, second = expression(rng, depth + 1), expression(rng, depth + 1)
    return rng.choice(
        [f"({first} {rng.choice(['+', '-', '*', '/', '^', '>', '==', 'and'])} {second})", f"log({first})"]
    )


def formula(rng):
    def item():
        factors = rng.choice(["%con", rng.choice(NAMES), "*".join(rng.sample(NAMES, 2))])
        return rng.choice(["", "", "+"]) + factors + rng.choice(["", "", f"{rng.choice('=:')}{rng.choice(NUMBERS)}"])

    return " ".join(item() for _ in range(rng.randrange(3)))


def command(rng):
    name, number = rng.choice(NAMES), rng.randrange(1, 4)
    return rng.choice(
        [
            f"tran new1 = {expression(rng)}",
            f"tran if {expression(rng)} then {rng.choice(['delete', 'x = 1'])} else new1 = 2 endif",
            f"categ {name} as new1 {rng.choice('< ')} 0.5 {rng.choice(NUMBERS[1:])} {rng.choice('> ')}",
            f"select {name} {rng.choice(['>', 'le', '=='])} {rng.choice(NUMBERS)}",
            f"{rng.choice(['levels', 'strata', 'sum', 'sum %bk by', 'exit', 'entry'])} {name}",
            *(f"{part} {rng.randrange(3)} {formula(rng)}" for part in ("line", "logl", "pline")),
            f"fit {formula(rng)}",
            "fit @ null @ line 1 dose @ fit @ lrt",
            f"fit @ {rng.choice([f'bound {number}', f'lincomb 1 + {number}', f'para {number}=1', 'para 1 free'])}",
            rng.choice(["add", "mult", "rrisk", "gmix 2", "nomodel", "nostrata", "noselect", "excess", "event smoker"]),
        ]
    )


def damaged(rng):
    text = WHOLE
    for _ in range(rng.randrange(1, 4)):
        start = rng.randrange(len(text))
        end, other = start + rng.choice([0, 1, 1, 5, 40]), rng.randrange(len(text))
        new = rng.choice(["", text[other : other + 9], rng.choice("@!;()=*%-<>\n\0\"'`\\é²٣９"), rng.choice(NUMBERS)])
        text = text[:start] + new + text[end:]
    return text


def outcome(run, text):
    """Whether it ran. All that a result offers must work too."""
    try:
        result = run(text, "", drop_missing=True)
    except InputError as error:
        assert "own.scr" in str(error), text
        return False
    assert json.dumps(result.to_dict(), allow_nan=False) and repr(result)
    for fit in result.fits:
        with suppress(InputError):
            assert fit.model.parameters
    return True


@pytest.mark.parametrize("seed", range(3))
def test_generated_scripts(run, seed):
    rng = random.Random(seed)
    scripts = [f"{START}tran new1 = age @ " + " @\n".join(command(rng) for _ in range(7)) + " @" for _ in range(30)]
    assert 5 < sum(outcome(run, text) for text in scripts) < 30


@pytest.mark.parametrize("seed", range(3))
def test_damaged_scripts(run, seed):
    rng = random.Random(seed)
    assert outcome(run, WHOLE)
    assert sum(outcome(run, damaged(rng)) for _ in range(150)) < 100


@pytest.mark.parametrize(
    "text",
    [
        "tran y = " + "(" * 3000 + "1" + ")" * 3000 + "@",
        "tran y = " + "-" * 2000 + "x @",
        "tran y = x" + "+x" * 500 + "@",
        "tran " + "if x then " * 5000 + "delete" + " endif" * 5000 + "@",
        "select x > 0" + " or x > 0" * 5000 + "@",
        "rrisk " * 20_000,
        "!" * 600_000,
        "tran y = x*1e9 @ levels y @ fit y @",
    ],
    ids=lambda text: text[:12],
)
def test_size_and_nesting_have_limits(run, text):
    with pytest.raises(InputError, match="limit"):
        run(text)
