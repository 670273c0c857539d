"""The paper's task: one answer to one question, with a ledger that the model audits."""

from dataclasses import dataclass

from ...answers.base import Asked
from ...answers.forms import read_reply
from ...answers.intent import form_asked_for, intent_of
from ...answers.statements import with_marked_answer
from ...fields.second_reading import Reader
from ...lookups import crops_of
from ...media.images.store import ImageStore
from ...method import stopping
from ...method.entropy import reply_probability
from ...prompts.digests import ledger_guidance
from ...records import FormName, Ledger, Reading, Run, RunResult, TokenStats, Trace, Turn
from ...serving.profiles import profile_of, vision_of
from ...settings import RunSettings
from ...tools.geometry import frames_of
from ..state import RunState, result_of


@dataclass(frozen=True)
class QuestionTask:
    run: Run
    settings: RunSettings
    ledger_holds_values = False

    def form(self) -> FormName:
        if self.run["options"]:
            return "short"
        chosen = self.settings.answer_as
        return form_asked_for(self.run["question"]) if chosen == "auto" else chosen

    def grammar(self, turns: list[Turn]) -> None:
        return None

    def complaint(self, earlier: list[Turn], turn: Turn) -> None:
        return None

    def read(self, turns: list[Turn]) -> tuple[Reading | None, str]:
        run, reply = self.run, turns[-1]["text"]
        asked = Asked(
            question=run["question"],
            options=run["options"],
            form=run.get("asks_for", "short"),
            intent=intent_of(run),
            is_binding=run["settings"].get("answer_as") != "auto",
            vision=vision_of(run),
            pictures=run["images"],
            frames=frames_of(run["images"], crops_of(turns)),
        )
        wanted = "one of the options" if run["options"] else "an answer"
        if not profile_of(run).marks_its_answer:
            reply = with_marked_answer(reply)
        reading = read_reply(reply, asked)
        if reading and "form" not in reading and (sureness := self._sureness(turns[-1]["tokens"])):
            reading["probability"] = round(sureness, 6)
        return reading, f"It ended without naming {wanted}."

    def _sureness(self, stats: TokenStats) -> float | None:
        """The probability of a short answer's tokens. A long one has too many wordings."""
        if self.run["format_version"] < 5:
            return None
        if profile_of(self.run).marks_its_answer:
            return stats.get("answer_mass", stats["answer_probability"])
        return reply_probability(stats)

    def marked(self, sampled: list[Trace], state: RunState) -> list[Trace]:
        return sampled

    def is_settled(self, traces: list[Trace], ledger: Ledger | None) -> bool:
        return stopping.is_settled(traces, ledger, self.settings)

    is_clear = is_settled

    def is_decided(self, traces: list[Trace], rounds_left: int) -> bool:
        has_a_best_score = "signal" not in self.run.get("given", {})
        return has_a_best_score and stopping.is_decided(traces, rounds_left, self.settings)

    async def ledger_by_code(self, state: RunState, images: ImageStore) -> None:
        return None

    def guidance(self, ledger: Ledger | None) -> str:
        return ledger_guidance(self.run, ledger)

    def check_correction(self, ledger: Ledger, corrected: Ledger) -> None:
        confirmed, conflicts = self.settings.max_confirmed, self.settings.max_conflicts
        conflicts = max(conflicts, len(ledger["confirmed"] + ledger["conflicts"]))  # To doubt all.
        if len(corrected["confirmed"]) > confirmed or len(corrected["conflicts"]) > conflicts:
            raise ValueError(
                f"The ledger holds {confirmed} confirmed entries and {conflicts} conflicts."
            )

    def finish(self, state: RunState, images: ImageStore) -> RunResult:
        result, reader = result_of(state), Reader(self.run, images)
        if result.get("form") == "short" and result["answer"] is not None:
            result["evidence"] = [reader.checked(e, result["value"]) for e in result["evidence"]]
        return result
