"""Telling a bad request from a bad server, and naming the flag that mends the server."""

import re

from ...method.errors import EndpointError
from ...method.settings import Settings

NO_ENDPOINT = """\
Name a running endpoint: --base-url http://localhost:8000/v1, or TTSP_BASE_URL.
Or install TTSP's `local` or `gpu` extra: `ttsp ask` and `ttsp.local_engine()` then start an engine.
Or watch it work on a simulated model, with no download: `ttsp demo`."""


class RequestFailed(Exception):
    """One request failed while the server is well. It ends a trace or an audit, not the run."""


class ContextOverflow(RequestFailed):
    """The conversation no longer fits."""


class Refused(RequestFailed):
    """An HTTP error that sending the same bytes again would not mend."""

    def __init__(self, status: int, detail: str) -> None:
        super().__init__(f"The server answered HTTP {status}: {detail}")
        self.status, self.detail = status, detail


def too_few_logprobs(settings: Settings, allowed: int) -> EndpointError:
    return EndpointError(
        f"The server at {settings.base_url} allows {allowed} logprobs and TTSP needs "
        f"{settings.top_logprobs}.\nRestart it with --max-logprobs {settings.top_logprobs}"
        + (f", or pass --top-logprobs {allowed}." if allowed > 1 else ".")
    )


def diagnose(refusal: Refused, settings: Settings) -> Exception:
    """What a refusal means. A fault of set-up would hit every trace, so it stops the run."""
    server, detail = f"The server at {settings.base_url}", refusal.detail

    def says(pattern: str) -> re.Match[str] | None:
        return re.search(pattern, detail, re.IGNORECASE)

    if refusal.status in (401, 403):
        return EndpointError(f"{server} refused the key.\nSet TTSP_API_KEY to its --api-key.")
    if refusal.status in (404, 405) or refusal.status < 400:
        return EndpointError(
            f"{server} answered HTTP {refusal.status}: {detail}\n"
            "Check --model, and that --base-url is the API's root, which usually ends in /v1."
        )
    if says("maximum (context|model) length|max_model_len|context (size|window)"):
        return ContextOverflow("The server found the conversation too long for its context.")
    if cap := says(r"logprobs.*(?:max allowed:|less than or equal to|at most|<=) (\d+)"):
        return too_few_logprobs(settings, int(cap[1]))
    if says("enable-auto-tool-choice|tool-call-parser"):
        return EndpointError(
            f"{server} does not parse tool calls.\nRestart it with --enable-auto-tool-choice "
            "--tool-call-parser hermes (qwen3_coder for Qwen3.5)."
        )
    if says("not a multimodal model|at most 0 image"):
        return EndpointError(
            f"{server} takes no images.\nServe a vision-language model with --model, "
            "and allow images in --limit-mm-per-prompt."
        )
    if limit := says(r"at most (\d+) image"):
        return RequestFailed(
            f"The server takes {limit[1]} images in a prompt. Raise its --limit-mm-per-prompt."
        )
    return refusal


def blames_messages(refusal: Refused, settings: Settings) -> bool:
    """The server objects to the shape of the messages, so another shape may pass."""
    about_shape = re.search("tool|image|content|message", refusal.detail, re.IGNORECASE)
    return about_shape is not None and diagnose(refusal, settings) is refusal
