"""Each kind of request to the model, fitted to its context. They encode images, which is slow."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from langchain_core.messages import AIMessage, BaseMessage, HumanMessage, SystemMessage

from ..media.images.store import ImageStore
from ..method.pools import request_seed, trace_id
from ..records import Box, Ledger, Run, Trace, Turn
from ..serving.client.faults import ContextOverflow
from ..serving.client.probe import Target
from ..serving.models.base import Request
from ..serving.models.tracing import RUN
from ..serving.profiles import profile_of, vision_of
from ..settings import MAX_TURNS, RunSettings
from ..tools.table import Schema, offered_tools
from .aimed import look_crop
from .audit_schema import audit_schema
from .digests import ledger_digest, trace_digest
from .messages import Conversation, PlainConversation
from .render import escape_control_tokens, render
from .tokens import (
    LEAST_ROOM_TO_ANSWER,
    TEMPLATE_TOKENS,
    picture_tokens,
    prompt_tokens,
    text_tokens,
)

PLAN_TOKENS, COUNT_TOKENS, LONGEST_PLANNED = 16, 8, 1000
Digests = list[dict[str, Any]]


def is_last_turn(turns: list[Turn], max_turns: int) -> bool:
    out_of_room = any(call.get("refused") == "no room" for turn in turns for call in turn["calls"])
    return out_of_room or len(turns) + 1 >= max_turns


@dataclass(frozen=True)
class Requests:
    run: Run
    settings: RunSettings
    images: ImageStore
    target: Target
    stored_run: str | None
    tools: Sequence[Schema] = ()
    halvings: int = 0

    def probe(self) -> Request:
        """Round 1's own first prompt."""
        if self._sees_one_view:  # It may never need the whole picture.
            return Request([HumanMessage("Hello")], 1)
        messages, tools = self._conversation.messages("", []), self._conversation.tool_parameters()
        return Request(messages, 1, tools=tools, keep_for=self.stored_run)

    def plan(self) -> Request:
        """Each line with => is an example, which a small model follows only as its own turn."""
        lines = [line.partition(" => ") for line in render("plan").splitlines()]
        role = "\n".join(words for words, arrow, _ in lines if not arrow).strip()
        messages: list[BaseMessage] = []
        for question, plan in ((words, plan) for words, arrow, plan in lines if arrow):
            messages += [HumanMessage(question), AIMessage(plan)]
        messages.append(HumanMessage(escape_control_tokens(self.run["question"][:LONGEST_PLANNED])))
        messages[0] = HumanMessage(f"{role}\n\n{messages[0].text}")
        return Request(messages, self._room_for(PLAN_TOKENS), decoding="likeliest")

    def look(self, box: Box, thing: str) -> Request:
        return self._about_a_crop(box, render("look", run=self.run, thing=thing), 1)

    def count(self, box: Box) -> Request:
        return self._about_a_crop(box, render("count", run=self.run), COUNT_TOKENS)

    def _about_a_crop(self, box: Box, question: str, tokens: int) -> Request:
        message = self._conversation.with_crop(look_crop(self.run, box), question)
        room = self._room_for(tokens)
        return Request(
            [message], room, decoding="likeliest", shows_a_look=True, labels=self._labels
        )

    def _room_for(self, tokens: int) -> int:
        """For a brief reply. A model that may think first needs more."""
        if least := self.target.tokens_for_a_word:
            return max(least, tokens)
        return min(self.settings.turn_tokens, self.target.context_tokens // 2)

    def turn(
        self, number: int, slot: int, guidance: str, turns: list[Turn], grammar: Any
    ) -> Request:
        """The next turn of the trace in this round and slot."""
        context, most = self.target.context_tokens, self.settings.turn_tokens
        room = context - prompt_tokens(self.run, guidance, turns)
        if room < min(LEAST_ROOM_TO_ANSWER // 2, most):
            raise ContextOverflow(f"The context of {context:,} tokens is full.")
        is_last = is_last_turn(turns, self.settings.max_turns)
        grammar = None if self.target.layout.schema_in_words else grammar
        # Such traces differ by their views and their options' order, so each is read greedily once.
        is_turned = number == 1 and slot < len(self.run["options"])
        is_a_new_view = self._sees_one_view and (
            bool(turns) or is_turned or (number, slot) == (1, 0)
        )
        return Request(
            self._conversation.messages(guidance, turns, is_last),
            min(most, room),
            request_seed(self.run, number, slot, len(turns)),
            "likeliest" if is_a_new_view else "sampled",
            self._conversation.tool_parameters(may_zoom=not (is_last or grammar)),
            grammar,
            shows_a_look=self._sees_one_view and bool(turns),
            keep_for=None if guidance else self.stored_run,  # After a ledger, it serves no other.
            labels=self._labels | {"ttsp_trace": trace_id(number, slot), "ttsp_round": number},
        )

    def audit(self, previous: Ledger | None, best: list[Trace]) -> Request:
        def prompt(digests: Digests) -> str:
            numbered = [{"trace": place, **digest} for place, digest in enumerate(digests, 1)]
            return render(
                "audit", run=self.run, traces=numbered, **ledger_digest(self.run, previous)
            )

        seed = request_seed(self.run, best[0]["round"], 0, MAX_TURNS)
        role = render("auditor", vision=vision_of(self.run), settings=self.settings)
        return self.about_traces(best, prompt, seed, role, audit_schema(self.settings))

    def about_traces(
        self,
        traces: list[Trace],
        prompt: Callable[[Digests], str],
        seed: int,
        system: str = "",
        grammar: Any = None,
    ) -> Request:
        """A greedy call, such as an audit, that sees the input images and cannot zoom.

        `prompt` is given the traces, shortened to fit the context.
        """
        run, preamble, tools = self.run, "", {}
        if grammar and self.target.layout.schema_in_words:
            system += "\n\n" + render("schema", schema=grammar)
        if self.settings.ledger_position == "after-image":
            # With the traces' own opening, the engine need not read the image again.
            preamble = system and render("new_role", role=system) + "\n\n"
            opening = replace(self._conversation, tools=offered_tools(run, vision_of(run)))
            system, tools = opening.system_prompt(), opening.tool_parameters(may_zoom=False)
        bare = prompt([trace_digest(run, trace, 0) for trace in traces])
        fixed = text_tokens(system + json.dumps(tools.get("tools")) + preamble + bare)
        room = self.target.context_tokens - picture_tokens(run) - fixed - TEMPLATE_TOKENS
        if room <= 0:
            raise ContextOverflow("The context is too small for it.")
        max_tokens = min(self.settings.turn_tokens, (room + 1) // 2)
        text = prompt([trace_digest(run, t, (room - max_tokens) // len(traces)) for t in traces])
        messages: list[BaseMessage] = [SystemMessage(system)] if system else []
        messages.append(self._conversation.with_images(preamble + text))
        labels = self._labels | {"ttsp_round": traces[-1]["round"]}
        return Request(messages, max_tokens, seed, "unscored", tools, grammar, labels=labels)

    @property
    def _labels(self) -> dict[str, Any]:
        return {RUN: self.run["run_id"]}

    @property
    def _conversation(self) -> Conversation:
        kind = PlainConversation if profile_of(self.run).sees_one_view else Conversation
        return kind(self.run, self.images, self.target.layout, self.tools, self.halvings)

    @property
    def _sees_one_view(self) -> bool:
        return "search" in self.run and profile_of(self.run).sees_one_view
