"""A choice or a short answer."""

from collections.abc import Sequence

from ..options import typed_options
from .dressing import plain_text
from .letters import asks_for_order, match_letters
from .statements import statements

MAX_ANSWER_LENGTH = 1000


def read_answer(reply: str, options: Sequence[str] = (), question: str = "") -> str | None:
    """a(τ): the option's letter, or the plain answer when there are no options. Never a guess.

    Options that were only typed into the question count too, but allow another answer.
    """
    known = options or typed_options(question)
    said = [one for one in statements(reply) if len(one.text) <= MAX_ANSWER_LENGTH]
    for statement in said:
        if letters := match_letters(statement.text, known, asks_for_order(question)):
            return letters
    firm = (plain_text(one.text) for one in said if one.is_firm and not options)
    return next(firm, None) or None
