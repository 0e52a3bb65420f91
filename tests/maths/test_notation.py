import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ejnode.errors import InputError
from ejnode.maths.notation import is_address, parse, spell
from maths.definition import power

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=200)
pairs = st.tuples(st.integers(-(10**7), 10**7), st.integers(-(10**7), 10**7))


def read(text):
    return parse(text, "address", "2-3rho")


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("3+4rho", [(3, 4)]),
        ("3+4ρ", [(3, 4)]),
        (r"3 + 4\rho", [(3, 4)]),
        (r"$3+4\rho$", [(3, 4)]),
        ("3+4r", [(3, 4)]),
        ("4*rho+3", [(3, 4)]),
        ("rho*4+3", [(3, 4)]),
        (r"3+4\cdot\rho", [(3, 4)]),
        ("3+4RHO", [(3, 4)]),
        ("3+4\N{GREEK CAPITAL LETTER RHO}", [(3, 4)]),
        ("3+4\N{GREEK RHO SYMBOL}", [(3, 4)]),
        (" (3+4rho) ", [(3, 4)]),
        ("-2-ρ²", [(-1, -1)]),
        ("-2-rho^2", [(-1, -1)]),
        ("-2-rho**2", [(-1, -1)]),
        ("−2−ρ²", [(-1, -1)]),
        ("rho^{4}", [(0, -1)]),
        ("ρ¹²", [(1, 0)]),
        ("rho^0", [(1, 0)]),
        ("0", [(0, 0)]),
        ("0rho", [(0, 0)]),
        ("2+3rho,1+2rho", [(2, 3), (1, 2)]),
        ("(1-ρ², 1+ρ)", [(2, -1), (1, 1)]),
        ("(1-ρ²), (1+ρ)", [(2, -1), (1, 1)]),
        ("((1-ρ²), (1+ρ))", [(2, -1), (1, 1)]),
    ],
)
def test_reads_what_people_type(text, meaning):
    assert read(text) == meaning


@pytest.mark.parametrize(
    "text",
    [
        *["", " ", "+", "1+", "--1", "1,", ",1", "()", "(1", "1 2", "1.5", "3+4i", "rho rho", "rho2"],
        *["rho^", "rho^-1", "rho^{2", "2²", "ρ²3", "2(1+rho)", "1-(1+rho)", "--trace", "9" * 5000, "\x1b[2J"],
    ],
    ids=lambda text: ascii(text[:12]),
)
def test_refuses_the_rest_in_one_short_line(text):
    with pytest.raises(InputError, match=r"cannot read address .*: write it like 2-3rho") as refusal:
        read(text)
    assert str(refusal.value).isprintable() and len(str(refusal.value)) < 120
    assert not is_address(text)


def test_spelling():
    spelled = [spell(pair) for pair in [(0, 0), (2, 0), (0, -1), (0, 1), (0, 2), (2, -3), (-1, 1)]]
    assert spelled == ["0", "2", "-rho", "rho", "2rho", "2-3rho", "-1+rho"]


@seeded
@given(st.lists(pairs, min_size=1, max_size=6))
def test_reads_back_what_it_periods(address):
    assert read(",".join(map(spell, address))) == address


@seeded
@given(
    st.lists(st.tuples(st.integers(-99, 99), st.integers(0, 20)), min_size=1, max_size=6),
    st.sampled_from(["rho^{}", "*ρ^{{{}}}", r" \rho^{} ", "R**{}"]),
)
def test_a_sum_of_powers_has_its_value(terms, form):
    text = "".join(f"{factor:+}{form.format(e)}" for factor, e in terms)
    assert read(text) == [tuple(sum(factor * power(e)[part] for factor, e in terms) for part in (0, 1))]


@seeded
@given(st.text(max_size=20) | st.lists(st.sampled_from([*"019+-−*^{}(), $ρr²\n", "rho"])).map("".join))
def test_any_text_is_read_or_refused_cleanly(text):
    try:
        address = read(text)
    except InputError as refusal:
        assert str(refusal).isprintable()
    else:
        assert read(",".join(map(spell, address))) == address
