"""Accepting or refusing a chat request as vLLM does, and remembering its images."""

import base64
import io
import threading
from collections import OrderedDict

from PIL import Image

from .config import Body, Config
from .prompt import Prompt, View, look, parts_of

REMEMBERED_IMAGES = 4096
MAX_ASPECT = 200


class Rejection(Exception):
    def __init__(self, message: str, param: str | None = None, status: int = 400) -> None:
        self.status = status
        self.headers: dict[str, str] = {}
        self.body = {"error": {"message": message, "param": param, "code": status}}


def view_in(data_url: str) -> View:
    return look(Image.open(io.BytesIO(base64.b64decode(data_url.partition(",")[2]))))


class FrontEnd:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._views: OrderedDict[object, View] = OrderedDict()
        self._lock = threading.Lock()

    def forget_images(self) -> None:
        """As an eviction or a restart would."""
        with self._lock:
            self._views.clear()

    def accept(self, body: Body) -> Prompt:
        config = self._config
        if body.get("model") != config.model:
            raise Rejection(f"The model `{body.get('model')}` does not exist.", "model", 404)
        if body.get("tools") and body.get("tool_choice") != "none" and not config.parses_tools:
            raise Rejection("Tool choice needs --enable-auto-tool-choice and --tool-call-parser.")
        if config.is_vllm and (asked := body.get("top_logprobs") or 0) > config.max_logprobs:
            cap = f"greater than max allowed: {config.max_logprobs}"
            raise Rejection(f"Requested sample logprobs of {asked}, which is {cap}", "logprobs")
        images = [(m["role"], p) for m in body["messages"] for p in parts_of(m) if "text" not in p]
        if len(images) > config.max_images:
            raise Rejection(f"At most {config.max_images} image(s) fit in one prompt.", "image")
        if not config.takes_tool_images and any(role == "tool" for role, _ in images):
            raise Rejection("A tool message holds text only.")
        prompt = Prompt(body, [self._view(part, at) for at, (_, part) in enumerate(images)])
        reply_tokens = body.get("max_completion_tokens") or body.get("max_tokens") or 1
        if reply_tokens > config.max_model_len:
            raise Rejection(
                f"max_tokens is over max_model_len={config.max_model_len}", "max_tokens"
            )
        if prompt.tokens >= config.max_model_len:
            raise Rejection(
                f"The maximum context length is {config.max_model_len}.", "input_tokens"
            )
        return prompt

    def _view(self, part: Body, index: int) -> View:
        if "uuid" in part and not self._config.is_vllm:
            raise Rejection("An image has the unknown field uuid.")
        url = (part.get("image_url") or {}).get("url")
        key = part.get("uuid") or hash(url)
        with self._lock:
            view = self._views.get(key)
        if view is None and url is None:
            raise Rejection(f"Cache miss for image at index {index} but data is not provided.")
        view = view or view_in(str(url))
        if max(view.size) > MAX_ASPECT * min(view.size):
            raise Rejection("Failed to apply Qwen3VLProcessor: the image is too thin.")
        with self._lock:
            self._views[key] = view
            self._views.move_to_end(key)
            if len(self._views) > REMEMBERED_IMAGES:
                self._views.popitem(last=False)
        return view
