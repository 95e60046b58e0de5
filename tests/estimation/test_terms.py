import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from healthmargin.errors import InputError
from healthmargin.estimation.terms import Term, parse_term


@pytest.mark.parametrize(
    ("text", "term"),
    [
        ("SH.XPD.PUBL", Term("sh.xpd.publ")),
        (" LOG( Public spending ) ", Term("public_spending", "log")),
        ("lag(log1p(x), 2)", Term("x", "log1p", 2)),
        ("asinh(lag(lag(x,1), 2))", Term("x", "asinh", 3)),
        ("log(GDP (US$))", Term("gdp_(us$)", "log")),
    ],
)
def test_terms_are_read(text, term):
    assert parse_term(text) == term


@pytest.mark.parametrize(
    "text",
    [
        *("", "log()", "log(x", "sqrt(x)", "log(log(x))", "lag(x)", "lag(x, 0)", "lag(x, -1)"),
        *("log(a) + log(b)", "__import__('os').getcwd()", "log(open('f'))"),
    ],
)
def test_anything_else_is_refused(text):
    with pytest.raises(InputError, match="term"):
        parse_term(text)


PIECES = st.sampled_from(["log(", "lag(", "asinh(", "log1p(", ")", ",", "x", "1", " ", "\n", "("])


@given(st.text() | st.lists(PIECES).map("".join))
def test_any_text_gives_a_term_or_our_error(text):
    with contextlib.suppress(InputError):
        term = parse_term(text)
        assert term.column
        assert term.lag >= 0
