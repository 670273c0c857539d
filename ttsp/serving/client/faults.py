"""Telling a bad request from a bad server, and naming the flag that mends the server."""

import re

from ...errors import EndpointError
from ...settings import Settings
from .dialects import OTHER, VLLM, Dialect

NO_ENDPOINT = """\
Name a running endpoint: --base-url http://localhost:8000/v1, or TTSP_BASE_URL.
Or start one, with the `local` or `gpu` extra: `ttsp ask` does so, and in Python `local_engine()`.
Or watch it work on a simulated model, with no download: `ttsp demo`."""


class RequestFailed(Exception):
    """One request failed while the server is well. It ends a trace or an audit, not the run."""


class ContextOverflow(RequestFailed):
    """The conversation no longer fits. `limit` is the context, if the server has named it."""

    def __init__(self, message: str, limit: int | None = None) -> None:
        super().__init__(message)
        self.limit = limit


class LayoutRefused(RequestFailed):
    """The server refused tool messages, or images in them. The next `identify` avoids that."""


class PictureTooLarge(RequestFailed):
    """The server, or a gateway before it, refused the request for its pictures' size."""


class TooManyLogprobs(EndpointError):
    """`cap` is the most that the server gives, if it has said."""

    def __init__(self, settings: Settings, cap: int | None, dialect: Dialect) -> None:
        wanted, remedies = settings.top_logprobs, []
        if dialect.supports_full_method:
            remedies.append(f"restart it with --max-logprobs {wanted}")
        if cap and cap > 1:
            remedies.append(f"pass --top-logprobs {cap}")
        elif not dialect.supports_full_method:
            remedies.append("pass --top-logprobs 0 --signal agreement")
        super().__init__(
            f"The server at {settings.base_url} allows {'fewer' if cap is None else cap} logprobs "
            f"and TTSP needs {wanted}.\n{', or '.join(remedies).capitalize()}."
        )
        self.cap = cap

    def __reduce__(self) -> tuple[object, ...]:
        return EndpointError, self.args


class Refused(RequestFailed):
    """An HTTP error that sending the same bytes again would not mend."""

    def __init__(self, status: int, detail: str) -> None:
        super().__init__(f"The server answered HTTP {status}: {detail}")
        self.status, self.detail = status, detail


def diagnose(refusal: Refused, settings: Settings, dialect: Dialect = OTHER) -> Exception:
    """What a refusal means. A fault of set-up would hit every trace, so it stops the run."""
    server, detail = f"The server at {settings.base_url}", refusal.detail
    is_vllm = dialect is VLLM

    def says(pattern: str) -> re.Match[str] | None:
        return re.search(pattern, detail, re.IGNORECASE)

    if refusal.status == 401:
        return EndpointError(f"{server} refused the key.\nSet TTSP_API_KEY to its key.")
    if refusal.status == 403 and not says("log_?probs"):
        return EndpointError(f"{server} forbids this: {detail}\nCheck the key in TTSP_API_KEY.")
    if refusal.status == 402 or says("credit balance|insufficient_quota"):
        return EndpointError(f"{server} wants payment: {detail}")
    if refusal.status == 404 and says("support (tool use|the provided)"):
        return refusal  # OpenRouter has no provider that takes some field.
    if refusal.status in (404, 405) or refusal.status < 400:
        return EndpointError(
            f"{server} answered HTTP {refusal.status}: {detail}\n"
            "Check --model, and that --base-url is the API's root, which usually ends in /v1."
        )
    if refusal.status == 413 or says(r"\bimages?\b[^.]*\b(exceeds?|too (large|big))\b"):
        cause = "HTTP 413" if refusal.status == 413 else detail
        return PictureTooLarge(
            f"The server refuses a picture for its size ({cause}). Pass a lower --view-tokens."
        )
    if says(
        "maximum (context|model) length|max_model_len|context (size|window|length)"
        "|n_ctx|prompt is too long"
    ):
        named = says(r"(?:context (?:length|size)(?: is| of only| of)?|n_ctx)[ (:=]+(\d{4,})")
        tokens = int(named[1]) if named else None
        size = f" of {tokens:,} tokens" if tokens else ""
        message = f"The server found the conversation too long for its context{size}."
        return ContextOverflow(f"{message} {dialect.context_advice}", tokens)
    # A refusal that lists these fields beside the logprobs is first about them.
    if says("log_?probs") and not says("top_k|min_p|repetition_penalty"):
        return TooManyLogprobs(settings, _cap_in(detail), dialect)
    if is_vllm and says("enable-auto-tool-choice|tool-call-parser"):
        return EndpointError(
            f"{server} does not parse tool calls.\nRestart it with --enable-auto-tool-choice "
            "--tool-call-parser hermes (qwen3_coder for Qwen3.5)."
        )
    if says("not a multimodal model|at most 0 image|image input is not supported"):
        remedy = "and allow images in --limit-mm-per-prompt." if is_vllm else "with its mmproj."
        return EndpointError(f"{server} takes no images.\nServe a vision-language model, {remedy}")
    if limit := says(r"at most (\d+) image"):
        remedy = "Raise its --limit-mm-per-prompt." if is_vllm else "A zoom needs more."
        return RequestFailed(f"The server takes {limit[1]} images in a prompt. {remedy}")
    return refusal


def reply_cap(refusal: Refused) -> int | None:
    """The most tokens that a reply may be asked to have, if that is what was refused."""
    return _cap_in(refusal.detail) if re.search(r"max_\w*tokens", refusal.detail) else None


def _cap_in(detail: str) -> int | None:
    bound = r"max allowed|or equal to|at most|<=|between \d+ and|\[\d+,|maximum(?: \w+){0,2}|up to"
    cap = re.search(rf"(?i)(?:{bound})\W{{0,3}}(\d+)", detail)
    return int(cap[1]) if cap else None


def is_about_reply_length(failure: RequestFailed) -> bool:
    """OpenAI refuses, where others truncate, when a reasoning model runs out of tokens."""
    return "output limit was reached" in str(failure)
