"""How a reply ended. Only an ending that is known to be good lets it vote."""

from ...answers.loops import LOOPED

GOOD = {
    *("stop", "tool_calls", "function_call", "completed"),  # OpenAI, Gemini and Ollama.
    *("end_turn", "tool_use", "stop_sequence"),  # Anthropic and Bedrock.
    *("eos", "eos_token", "complete", "tool_call"),  # Together, TGI and Cohere.
    LOOPED,  # What came before the loop is judged by itself.
}
CUT_OFF = {"length", "max_tokens", "incomplete", "abort"}


def what_went_wrong(ending: str | None) -> str | None:
    """In words that follow "The reply". A model that reports no endings is taken at its word."""
    if ending is None or ending.lower() in GOOD:
        return None
    if ending.lower() in CUT_OFF:
        return "was cut off at its token limit"
    return f"was ended by the provider, as {ending[:60]!r}"
