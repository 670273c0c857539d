"""The paper's task: one answer to one question, with a ledger that the model audits."""

from dataclasses import dataclass, replace

from pydantic import ValidationError

from ...answers.base import Asked
from ...answers.forms import read_reply
from ...answers.intent import form_asked_for, intent_of
from ...answers.statements import with_marked_answer
from ...fields.second_reading import Reader
from ...lookups import crops_of, total_usage
from ...media.images.store import ImageStore
from ...method import stopping
from ...method.entropy import reply_probability
from ...method.gate import best_retained
from ...method.ledger import Audit, update_ledger
from ...method.pools import request_seed
from ...prompts.audit_schema import audit_schema, read_audit
from ...prompts.digests import ledger_digest, ledger_guidance
from ...prompts.render import render
from ...prompts.requests import Digests, Requests
from ...records import FormName, Ledger, Reading, Run, RunResult, TokenStats, Trace, Turn
from ...search.audit import audit_by_vote
from ...serving.client.faults import RequestFailed
from ...serving.models.base import Request
from ...serving.profiles import profile_of, vision_of
from ...settings import MAX_TURNS, RunSettings
from ...tools.geometry import frames_of
from ..calls import call_auditor
from ..resources import Resources
from ..state import RunState, current_ledger, result_of, traces_in_order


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
            return stats["answer_probability"]
        return reply_probability(stats)

    def marked(self, sampled: list[Trace], state: RunState) -> list[Trace]:
        return sampled

    def is_settled(self, traces: list[Trace], ledger: Ledger | None) -> bool:
        return stopping.is_settled(traces, ledger, self.settings)

    is_clear = is_settled

    def is_decided(self, traces: list[Trace], rounds_left: int) -> bool:
        has_a_best_score = "signal" not in self.run.get("given", {})
        return has_a_best_score and stopping.is_decided(traces, rounds_left, self.settings)

    async def next_ledger(self, state: RunState, resources: Resources) -> Ledger:
        traces, previous = traces_in_order(state), current_ledger(state)

        def by_vote() -> Audit:
            return audit_by_vote(self.run, traces, previous, self.settings.vote_temperature)

        if resources.variant.auditor or profile_of(self.run).audits:
            this_round = [trace for trace in traces if trace["round"] == state["round"]]
            best = best_retained(this_round)[: self.settings.audit_traces]
            findings = await self._ask_auditor(previous, best, resources)
        else:
            findings = by_vote()
        # A model that cannot zoom may not be able to audit either.
        if findings.warning and state.get("looks"):
            findings = replace(by_vote(), usage=findings.usage)
        return update_ledger(previous, findings, state["round"], self.settings)

    async def _ask_auditor(
        self, previous: Ledger | None, best: list[Trace], resources: Resources
    ) -> Audit:
        run, shown, usage = self.run, [trace["id"] for trace in best], total_usage([])

        def unusable(cause: str) -> Audit:
            return Audit([], [], shown, usage, f"The ledger is unchanged. {cause}")

        def prompt(digests: Digests) -> str:
            numbered = [{"trace": place, **digest} for place, digest in enumerate(digests, 1)]
            return render("audit", run=run, traces=numbered, **ledger_digest(run, previous))

        def request(write: Requests) -> Request:
            seed = request_seed(run, best[0]["round"], 0, MAX_TURNS)
            role = render("auditor", vision=vision_of(run), settings=self.settings)
            return write.about_traces(best, prompt, seed, role, audit_schema(self.settings))

        if not best:
            return unusable("No trace was retained, so there was nothing to audit.")
        try:
            said = await call_auditor(run, resources, request)
        except RequestFailed as failure:
            return unusable(f"The audit failed. {failure}")
        usage = said.usage
        if said.finish_reason == "length":
            return unusable("The audit was cut off at its token limit.")
        try:
            return Audit(*read_audit(said.text, run, shown), shown, usage)
        except ValidationError:
            return unusable("The audit is not the JSON that was asked for.")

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
