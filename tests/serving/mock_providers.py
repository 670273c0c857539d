"""The simulator behind each provider's own wire format. None is the real thing.

Each mock refuses what its provider's docs say that it refuses, and signs its thoughts.
"""

import base64
import io
import json
from itertools import count

from PIL import Image

from ttsp.simulator.config import Config
from ttsp.simulator.front_end import Rejection
from ttsp.simulator.server import Simulator, _Handler

SIGNATURE = base64.b64encode(b"signed").decode()
THOUGHT = "Let me look."


def refuse_if(is_wrong, message):
    if is_wrong:
        raise Rejection(message)


def text(words):
    return {"type": "text", "text": words}


def picture(data, longest=None):
    data = base64.b64encode(base64.urlsafe_b64decode(data)).decode()
    size = Image.open(io.BytesIO(base64.b64decode(data))).size
    refuse_if(max(size) > (longest or max(size)), f"Image dimensions exceed {longest} pixels.")
    return {"type": "image_url", "image_url": {"url": f"data:image/png;base64,{data}"}}


def counts(reply, read, written, total):
    usage = reply["usage"]
    parts = {read: usage["prompt_tokens"], written: usage["completion_tokens"]}
    return parts | {total: sum(parts.values())}


def function(name, parameters):
    return {"type": "function", "function": {"name": name, "parameters": parameters}}


class Handler(_Handler):
    def _route(self, data):
        mock, body = self.server, json.loads(data)
        mock.received.append(body)
        try:
            chat = mock.wire.read(body)
        except Rejection as refusal:
            mock.refusals.append(str(refusal))
            refusal.body = mock.wire.error(str(refusal))
            raise
        chat = {"model": mock.config.model, "seed": next(mock.numbers), **chat}
        reply = json.loads(mock.chat({k: v for k, v in chat.items() if v not in (None, [])}, False))
        message = reply["choices"][0]["message"]
        calls = [
            (f"own_{next(mock.numbers)}", f["name"], json.loads(f["arguments"]))
            for f in (call["function"] for call in message.get("tool_calls") or [])
        ]
        return json.dumps(mock.wire.write(message["content"] or "", calls, reply)).encode()

    do_POST = _Handler.do_GET


class MockProvider(Simulator):
    def __init__(self, wire):
        super().__init__(Config(is_vllm=False, has_plugin=False, keeps_requests=True))
        self.RequestHandlerClass, self.wire = Handler, wire
        self.root = self.base_url.removesuffix("/v1")
        self.received, self.refusals, self.numbers = [], [], count()


class OpenAIChat:
    def read(self, body):
        refuse_if(body.get("top_logprobs", 0) > 20, "top_logprobs must be at most 20.")
        for name in body.keys() & {"top_k", "min_p"}:
            refuse_if(True, f"Unrecognized request argument supplied: {name}")
        return {name: part for name, part in body.items() if name != "model"}

    def write(self, words, calls, reply):
        return reply

    def error(self, message):
        return {"error": {"message": message, "type": "invalid_request_error"}}


class AzureReasoning(OpenAIChat):
    def read(self, body):
        for name in ("logprobs", "top_p", "max_tokens"):
            refuse_if(name in body, f"Unsupported parameter: '{name}' is not supported.")
        refuse_if(body.get("temperature", 1) != 1, "'temperature' supports only the default (1).")
        return super().read(body)


class Responses(OpenAIChat):
    def read(self, body):
        for name in body.keys() & {"temperature", "top_p", "top_logprobs", "response_format"}:
            refuse_if(True, f"Unsupported parameter: '{name}'.")
        messages, before = [], {}
        for item in body["input"]:
            kind, content = item.get("type", "message"), item.get("content")
            if kind == "function_call":
                is_reasoned = before.get("encrypted_content") == SIGNATURE
                refuse_if(not is_reasoned, "A 'function_call' lacks its 'reasoning' item.")
                messages.append({"role": "assistant", "content": ""})
            elif kind == "function_call_output":
                refuse_if(not item["call_id"].startswith("own_"), "No tool call found.")
                messages.append({"role": "tool", "content": item["output"]})
            elif kind == "message" and item["role"] != "assistant":
                parts = [text(content)] if isinstance(content, str) else map(self._part, content)
                messages.append({"role": item["role"], "content": list(parts)})
            before = before if kind == "message" and item["role"] == "assistant" else item
        tools = [function(tool["name"], tool["parameters"]) for tool in body.get("tools", [])]
        return {"messages": messages, "tools": tools, "tool_choice": body.get("tool_choice")}

    def _part(self, part):
        return text(part["text"]) if "text" in part else picture(part["image_url"].split(",")[1])

    def write(self, words, calls, reply):
        said = [{"type": "output_text", "text": words, "annotations": []}]
        output = [
            {"type": "reasoning", "id": "rs_1", "summary": [], "encrypted_content": SIGNATURE},
            {"type": "message", "id": "msg_1", "role": "assistant", "content": said},
        ]
        for number, name, given in calls:
            call = {"call_id": number, "name": name, "arguments": json.dumps(given)}
            output.append({"type": "function_call", "id": f"fc_{number}", **call})
        usage = counts(reply, "input_tokens", "output_tokens", "total_tokens")
        return {
            "id": "resp_1",
            "model": "m",
            "status": "completed",
            "output": output,
            "usage": usage,
        }


class Anthropic:
    def read(self, body):
        refuse_if(body.get("temperature", 1) != 1, "temperature may only be 1 with thinking.")
        messages = [{"role": "system", "content": body["system"]}] if "system" in body else []
        for message in body["messages"]:
            blocks = message["content"]
            blocks = [text(blocks)] if isinstance(blocks, str) else blocks
            if any(block["type"] == "tool_use" for block in blocks):
                is_signed = blocks[0].get("signature") == SIGNATURE
                refuse_if(not is_signed, "Expected `thinking` or `redacted_thinking`.")
            messages.append({"role": message["role"], "content": list(map(self._part, blocks))})
        tools = [function(tool["name"], tool["input_schema"]) for tool in body.get("tools", [])]
        choice = body.get("tool_choice", {"type": "auto"})["type"]
        refuse_if(choice not in ("auto", "none"), "Thinking may not be on when a tool is forced.")
        return {"messages": messages, "tools": tools, "tool_choice": choice}

    def _part(self, block):
        refuse_if(not block.get("tool_use_id", "own_").startswith("own_"), "Unexpected id.")
        if block["type"] == "image":
            return picture(block["source"]["data"], 8000)
        return text(block.get("text") or str(block.get("content", "")))

    def write(self, words, calls, reply):
        content = [{"type": "thinking", "thinking": THOUGHT, "signature": SIGNATURE}]
        content += [text(words)] if words else []
        content += [{"type": "tool_use", "id": n, "name": name, "input": a} for n, name, a in calls]
        usage = counts(reply, "input_tokens", "output_tokens", "total_tokens")
        reason = "tool_use" if calls else "end_turn"
        envelope = {"id": "msg_1", "type": "message", "role": "assistant", "model": "m"}
        return envelope | {"content": content, "stop_reason": reason, "usage": usage}

    def error(self, message):
        return {"type": "error", "error": {"type": "invalid_request_error", "message": message}}


class Gemini:
    def read(self, body):
        told = (
            [body["systemInstruction"] | {"role": "system"}] if "systemInstruction" in body else []
        )
        messages = []
        for message in told + body["contents"]:
            for part in filter(lambda part: "functionCall" in part, message["parts"]):
                is_signed = part.get("thoughtSignature") == SIGNATURE
                refuse_if(not is_signed, "Function call is missing a thought_signature.")
            role = {"model": "assistant"}.get(message["role"], message["role"])
            messages.append({"role": role, "content": list(map(self._part, message["parts"]))})
        declared = [one for tool in body.get("tools", []) for one in tool["functionDeclarations"]]
        mode = body.get("toolConfig", {}).get("functionCallingConfig", {}).get("mode", "auto")
        tools = [function(one["name"], {}) for one in declared]
        return {"messages": messages, "tools": tools, "tool_choice": mode.lower()}

    def _part(self, part):
        if "inlineData" in part:
            return picture(part["inlineData"]["data"])
        return text(part.get("text") or json.dumps(part.get("functionResponse", "")))

    def write(self, words, calls, reply):
        parts = [{"text": words}] if words else []
        for _, name, given in calls:
            parts.append(
                {"functionCall": {"name": name, "args": given}, "thoughtSignature": SIGNATURE}
            )
        candidate = {"content": {"role": "model", "parts": parts}, "finishReason": "STOP"}
        usage = counts(reply, "promptTokenCount", "candidatesTokenCount", "totalTokenCount")
        return {"candidates": [candidate], "usageMetadata": usage}

    def error(self, message):
        return {"error": {"code": 400, "message": message, "status": "INVALID_ARGUMENT"}}


class Bedrock:
    def read(self, body):
        told = [{"role": "system", "content": body["system"]}] if body.get("system") else []
        messages = []
        for message in told + body["messages"]:
            blocks = message["content"]
            refuse_if(messages and messages[-1]["role"] == message["role"], "Roles must alternate.")
            if any("toolUse" in block for block in blocks):
                refuse_if("toolConfig" not in body, "The toolConfig field must be defined.")
                thought = blocks[0].get("reasoningContent", {}).get("reasoningText", {})
                refuse_if(thought.get("signature") != SIGNATURE, "Expected `thinking`.")
            messages.append({"role": message["role"], "content": list(map(self._part, blocks))})
        specs = [tool["toolSpec"] for tool in body.get("toolConfig", {}).get("tools", [])]
        return {"messages": messages, "tools": [function(spec["name"], {}) for spec in specs]}

    def _part(self, block):
        refuse_if(block.get("text") == "", "Text content blocks must be non-empty.")
        if "image" in block:
            return picture(block["image"]["source"]["bytes"], 8000)
        return text(block.get("text") or json.dumps(block.get("toolResult", "")))

    def write(self, words, calls, reply):
        content = [
            {"reasoningContent": {"reasoningText": {"text": THOUGHT, "signature": SIGNATURE}}}
        ]
        content += [{"text": words}] if words else []
        content += [{"toolUse": {"toolUseId": n, "name": name, "input": a}} for n, name, a in calls]
        return {
            "output": {"message": {"role": "assistant", "content": content}},
            "stopReason": "tool_use" if calls else "end_turn",
            "usage": counts(reply, "inputTokens", "outputTokens", "totalTokens"),
            "metrics": {"latencyMs": 1},
        }

    def error(self, message):
        return {"__type": "ValidationException", "message": message}


class OllamaGemma:
    def read(self, body):
        refuse_if(body.get("tools"), "gemma3 does not support tools")
        messages = [
            {"role": m["role"], "content": [*map(picture, m.get("images", [])), text(m["content"])]}
            for m in body["messages"]
        ]
        return {"messages": messages}

    def write(self, words, calls, reply):
        written = (json.dumps({"name": name, "arguments": given}) for _, name, given in calls)
        words += "".join(f"<tool_call>{call}</tool_call>" for call in written)
        message = {"role": "assistant", "content": words}
        return {
            "model": "gemma3",
            "message": message,
            "done": True,
            "done_reason": "stop",
            **counts(reply, "prompt_eval_count", "eval_count", "total"),
        }

    def error(self, message):
        return {"error": message}
