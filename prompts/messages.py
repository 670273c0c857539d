"""A trace's messages, derived from its records. Each turn's are a prefix of the next turn's."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from langchain_core.messages import AIMessage, BaseMessage, HumanMessage, SystemMessage, ToolMessage

from ..boxes import shown_size
from ..lookups import crops_of, pictures_of, shown_images
from ..media.images.store import ImageStore
from ..records import Call, Crop, Run, Turn
from ..serving.models.base import NATIVE
from ..serving.profiles import Layout, vision_of
from ..tools.geometry import whole
from ..tools.table import Schema
from .render import captions, escape_control_tokens, render, system_text

Blocks = list[str | dict[Any, Any]]


@dataclass(frozen=True)
class Conversation:
    """Its methods may decode and encode images, so keep them off the event loop."""

    run: Run
    images: ImageStore
    layout: Layout
    tools: Sequence[Schema]
    halvings: int = 0
    """How often each view's area is halved, for a server that has refused their size."""

    def system_prompt(self) -> str:
        vision = vision_of(self.run)
        parts = [system_text(self.run, vision)]
        if self.layout.tools_as_text:
            parts.append(render("tools", schemas=self.tools, vision=vision))
        return "\n\n".join(parts)

    def tool_parameters(self, may_zoom: bool = True) -> dict[str, Any]:
        """The tool stays in the request when it may not be used, so that the prefix stays too."""
        if self.layout.tools_as_text:
            return {}
        choice = "auto" if may_zoom else "none"
        return {"tools": list(self.tools), "tool_choice": choice}

    def messages(
        self, guidance: str, turns: list[Turn], is_last: bool = False
    ) -> list[BaseMessage]:
        # A message of its own would be a new question, at which templates drop earlier reasoning.
        notice = "\n\n" + render("last_turn") if is_last else ""
        system = self.system_prompt()
        task = render("task", run=self.run, vision=vision_of(self.run))
        if guidance and self.run["settings"]["ledger_position"] == "system":
            system = f"{guidance}\n\n{system}"
        elif guidance:
            task = f"{guidance}\n\n{task}"
        messages = [SystemMessage(system), self.with_images(task + ("" if turns else notice))]
        for number, turn in enumerate(turns, 1):
            messages.append(self._replayed(turn))
            ending = notice if number == len(turns) else ""
            if "complaint" in turn:
                messages.append(HumanMessage(render("mend", complaint=turn["complaint"]) + ending))
            else:
                messages += self._replies(turn["calls"], ending)
        return messages

    def with_images(self, text: str) -> BaseMessage:
        blocks = self._first_blocks(captions(self.run))
        if "first_look" in self.run and (outline := self.run["first_look"]["outline"]):
            text = f"{escape_control_tokens(outline)}\n\n{text}"
        return HumanMessage([*blocks, _text(text)])

    def with_crop(self, crop: Crop, text: str) -> BaseMessage:
        return HumanMessage([self._view(crop), _text(text)])

    def _first_blocks(self, titles: list[str]) -> Blocks:
        blocks: Blocks = []
        for view, title in zip(self._first_views(), titles, strict=True):
            if title:
                blocks.append(_text(title))
            blocks.append(self._view(view))
        return blocks

    def _first_views(self) -> list[Crop]:
        return [whole(self.run["images"][index], index) for index in shown_images(self.run)]

    def _view(self, crop: Crop) -> dict[str, Any]:
        picture, size = self.run["images"][crop["image"]], crop["shown_size"]
        vision = vision_of(self.run)
        is_measured_in_pixels = not vision.relative_boxes and size == picture["shown_size"]
        if self.halvings and not is_measured_in_pixels:
            size = shown_size(size, vision, 0, math.prod(size) >> self.halvings)
        return self.images.view(picture, crop["box"], size)

    def _shown_by(self, call: Call) -> list[dict[str, Any]]:
        if "crop" in call:
            return [self._view(call["crop"])]
        return [self.images.view(p, [0, 0, *p["size"]], p["shown_size"]) for p in pictures_of(call)]

    def _replayed(self, turn: Turn) -> AIMessage:
        text, reasoning = (
            escape_control_tokens(turn["text"]),
            escape_control_tokens(turn["reasoning"]),
        )
        calls = [
            {
                "id": c["id"],
                "name": escape_control_tokens(c["name"]),
                "args": _escaped(c["arguments"] or {}),
            }
            for c in turn["calls"]
        ]
        if reasoning and not self.layout.reasoning_field:
            text, reasoning = f"<think>\n{reasoning}\n</think>\n\n{text}", ""
        fields = {"reasoning_content": reasoning} if reasoning else {}
        if "native" in turn and not (self.layout.tools_as_text and calls):
            fields[NATIVE] = turn["native"]
        if not self.layout.tools_as_text:
            return AIMessage(text, tool_calls=calls, additional_kwargs=fields)
        written = (
            json.dumps({"name": c["name"], "arguments": c["args"]}, ensure_ascii=False)
            for c in calls
        )
        text = "\n".join([text, *(f"<tool_call>\n{call}\n</tool_call>" for call in written)])
        return AIMessage(text.strip(), additional_kwargs=fields)

    def _replies(self, calls: list[Call], notice: str) -> list[BaseMessage]:
        texts = [escape_control_tokens(call["reply"]) for call in calls]
        views = list(map(self._shown_by, calls))
        if self.layout.tools_as_text:
            texts[-1] += notice
            return [self._as_user([[*v, _text(t)] for v, t in zip(views, texts, strict=True)])]
        after: list[BaseMessage] = []
        if self.layout.crops_from_user and any(views):
            shown = [view for view in views if view]
            shown[-1] = [*shown[-1], *([_text(notice)] if notice else [])]
            after, views = [self._as_user(shown)], [[] for _ in calls]
        else:
            texts[-1] += notice
        replies = [
            ToolMessage([*view, _text(text)] if view else text, tool_call_id=call["id"])
            for call, view, text in zip(calls, views, texts, strict=True)
        ]
        return [*replies, *after]

    def _as_user(self, replies: list[list[dict[str, Any]]]) -> HumanMessage:
        blocks: Blocks = []
        for reply in replies:
            if self.layout.tagged_replies:
                opening = "\n<tool_response>\n" if blocks else "<tool_response>\n"
                reply = [_text(opening), *reply, _text("\n</tool_response>")]
            blocks += reply
        return HumanMessage(blocks)


class PlainConversation(Conversation):
    """For a small model: one view and one question in its own form, with no tool or ledger."""

    def system_prompt(self) -> str:
        return ""

    def tool_parameters(self, may_zoom: bool = True) -> dict[str, Any]:
        return {}

    def messages(
        self, guidance: str, turns: list[Turn], is_last: bool = False
    ) -> list[BaseMessage]:
        task = render("plain_task", run=self.run)
        if crops := crops_of(turns):
            return [self.with_crop(crops[0], task)]
        return [HumanMessage([*self._first_blocks(self._names()), _text(task)])]

    def _names(self) -> list[str]:
        """It gets no captions, unless the caller has named the pictures."""
        is_named = "name" in self.run["images"][0]
        return captions(self.run) if is_named else [""] * len(self._first_views())


def _text(text: str) -> dict[str, Any]:
    return {"type": "text", "text": text}


def _escaped(value: Any) -> Any:
    if isinstance(value, dict):
        return {escape_control_tokens(key): _escaped(part) for key, part in value.items()}
    if isinstance(value, list):
        return list(map(_escaped, value))
    return escape_control_tokens(value) if isinstance(value, str) else value
