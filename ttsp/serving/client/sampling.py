"""Sampling parameters. All are sent, since a model's generation_config.json fills any left out."""

from typing import Any

from ...settings import RunSettings


def greedy(seed: int, max_tokens: int) -> dict[str, Any]:
    return {
        "temperature": 0.0,
        "top_p": 1.0,
        "presence_penalty": 0.0,
        "frequency_penalty": 0.0,
        "seed": seed,
        "max_completion_tokens": max_tokens,
        "extra_body": {"top_k": -1, "min_p": 0.0, "repetition_penalty": 1.0},
    }


def scored(settings: RunSettings, seed: int, max_tokens: int) -> dict[str, Any]:
    parameters = greedy(seed, max_tokens)
    parameters |= {"temperature": settings.temperature, "top_p": settings.top_p}
    parameters["extra_body"]["top_k"] = settings.top_k or -1
    if settings.top_logprobs:
        parameters |= {"logprobs": True, "top_logprobs": settings.top_logprobs}
    return parameters


def as_payload(parameters: dict[str, Any]) -> dict[str, Any]:
    """LangChain keeps the fields that OpenAI lacks apart. On the wire they are like any other."""
    extra: dict[str, Any] = parameters.get("extra_body") or {}
    return {name: value for name, value in parameters.items() if name != "extra_body"} | extra
