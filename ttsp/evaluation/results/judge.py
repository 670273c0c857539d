"""A model's second opinion on free answers that the rule marks wrong. It sees no image."""

from collections.abc import Callable

from ...answers.short import read_answer
from ...concurrency import together
from ...prompts.render import render
from ...serving.client.chat_model import chat_model, split_reasoning
from ...serving.client.faults import RequestFailed
from ...serving.client.probe import identify
from ...serving.client.sampling import greedy
from ...settings import Settings
from .log import Log, encode
from .summary import for_the_judge, judge_log

VERDICTS = ("right", "wrong")


async def ask_judge(log: Log, settings: Settings, append: Callable[[bytes], None]) -> None:
    """Log a verdict on each answer that lacks one. An unreadable reply is asked for next time."""
    target = await identify(settings.changed(top_logprobs=0, signal="agreement"))
    known = log.verdicts if log.judge == target.model else {}
    outcomes = (one for own in judge_log(log).outcomes.values() for one in own)
    cases = {case: one.example for one in outcomes if (case := for_the_judge(one))}
    model = await chat_model(settings, target.model)

    async def judge(about: str, answer: str) -> None:
        example = cases[about, answer]
        accepted = [example["truth"], *example.get("also_right", [])]
        prompt = render("judge", question=example["question"], accepted=accepted, answer=answer)
        try:
            reply = await model.ainvoke(
                prompt, **greedy(0, min(settings.turn_tokens, target.context_tokens // 2))
            )
        except RequestFailed:
            return
        said = split_reasoning(reply)[1]
        if letter := read_answer(said, VERDICTS):
            verdict = {"correct": letter == "A", "model": target.model, "reply": said}
            append(encode("verdict", id=example["id"], about=about, answer=answer, **verdict))

    if log.judge != target.model:  # So that the summary shows both scores even with no verdict.
        append(encode("judge", model=target.model))
    await together(judge(*case) for case in sorted(cases) if case not in known)
