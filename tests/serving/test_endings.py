"""Each provider's endings, from its own package. One that is new there must not vote here."""

from typing import get_args

import pytest
from openai.types.chat.chat_completion import Choice

from ttsp.serving.client.wire import logprobs_in
from ttsp.serving.models.base import what_went_wrong


def test_only_the_good_endings_of_each_provider_vote():
    from anthropic.types import StopReason  # These are slow to import.
    from botocore.session import get_session
    from google.genai.types import FinishReason

    def good(endings):
        return {ending for ending in endings if what_went_wrong(ending) is None}

    openai = get_args(Choice.model_fields["finish_reason"].annotation)
    bedrock = get_session().get_service_model("bedrock-runtime").shape_for("StopReason").enum
    assert good(openai) == {"stop", "tool_calls", "function_call"}
    assert good(get_args(StopReason)) == {"end_turn", "tool_use", "stop_sequence"}
    assert good(bedrock) == {"end_turn", "tool_use", "stop_sequence"}
    assert good(ending.value for ending in FinishReason) == {"STOP"}


@pytest.mark.parametrize(("later", "are_real"), [([{"logprob": -0.1}], True), ([], False)])
def test_logprobs_without_candidates_after_the_first_token_are_missing(later, are_real):
    first = {"token": "a", "logprob": -0.1, "top_logprobs": [{"logprob": -0.1}]}
    drafted = {"token": "b", "logprob": 0, "top_logprobs": later}
    assert (logprobs_in([first, drafted, drafted, drafted]) is not None) == are_real
