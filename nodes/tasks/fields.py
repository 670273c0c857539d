"""Reading a schema's fields. Each votes alone, and code writes the ledger from those votes."""

from dataclasses import dataclass

from ...answers.json_text import as_json
from ...answers.nested import Field
from ...concurrency import in_thread
from ...fields.ledger import Sighting, Sightings, field_ledger, is_open, is_sure
from ...fields.reading import persons_value, read_fields
from ...fields.schema import Schema
from ...fields.second_reading import Reader
from ...fields.shapes import schema_at, with_every_field_nullable
from ...fields.vote import voted_fields, with_echoes
from ...media.images.store import ImageStore
from ...method.gate import best_retained
from ...method.stopping import has_open_points
from ...prompts.digests import field_guidance
from ...records import FormName, Ledger, Reading, Run, RunResult, Trace, Turn
from ...serving.profiles import profile_of
from ...settings import RunSettings
from ..state import RunState, current_ledger, result_of, traces_in_order


@dataclass(frozen=True)
class FieldsTask:
    run: Run
    settings: RunSettings
    ledger_holds_values = True

    def form(self) -> FormName:
        return "object"

    def grammar(self, turns: list[Turn]) -> Schema | None:
        is_mending = bool(turns) and "complaint" in turns[-1]
        if is_mending or not profile_of(self.run).keeps_to_a_schema:
            return with_every_field_nullable(self.run["answer_schema"])
        return None

    def complaint(self, earlier: list[Turn], turn: Turn) -> str | None:
        if "bound" in turn or any("complaint" in other for other in earlier):
            return None
        return read_fields(turn["text"], self.run["answer_schema"])[1]

    def read(self, turns: list[Turn]) -> tuple[Reading | None, str]:
        reading, complaint = read_fields(turns[-1]["text"], self.run["answer_schema"])
        return reading, f"Its answer breaks the schema. {complaint}"

    def marked(self, sampled: list[Trace], state: RunState) -> list[Trace]:
        """A guided trace adds no vote to a confirmed value that it only repeats."""
        if (ledger := current_ledger(state)) is None:
            return sampled
        voting = self.settings.vote_temperature, self.run["answer_schema"]
        return with_echoes(sampled, traces_in_order(state), ledger, *voting)

    def is_settled(self, traces: list[Trace], ledger: Ledger | None) -> bool:
        if self.settings.stop_confidence == 1:  # Any field could still change.
            return False
        fields = self._fields(traces, [ledger] if ledger else [])
        if not all(is_sure(field, self.settings.stop_confidence) for field in fields):
            return False
        if self.settings.use_ledger:  # Then this round's ledger decides, after its second reading.
            is_current = ledger is not None and ledger["round"] == traces[-1]["round"]
            return is_current and not has_open_points(ledger)
        return bool(fields) and not any(is_open(field, Sighting()) for field in fields)

    def is_clear(self, traces: list[Trace], ledger: Ledger | None) -> bool:
        return self.settings.stop_confidence < 1

    def is_decided(self, traces: list[Trace], rounds_left: int) -> bool:
        return False

    async def ledger_by_code(self, state: RunState, images: ImageStore) -> Ledger:
        fields, sightings = await in_thread(self._read_again, state, images)
        return field_ledger(self.run, fields, sightings, current_ledger(state), state["round"])

    def guidance(self, ledger: Ledger | None) -> str:
        return field_guidance(self.run, ledger) if ledger else ""

    def check_correction(self, ledger: Ledger, corrected: Ledger) -> None:
        added = self.settings.max_confirmed + self.settings.max_conflicts
        most = len(ledger["confirmed"] + ledger["conflicts"]) + added
        if max(len(corrected["confirmed"]), len(corrected["conflicts"])) > most:
            raise ValueError(f"The ledger holds {most} confirmed entries and {most} conflicts.")
        names = {entry["id"] for entry in ledger["confirmed"] + ledger["conflicts"]}
        for entry in filter(lambda entry: entry["rule"] == "review", corrected["confirmed"]):
            if entry["id"] not in names:
                listed = ", ".join(sorted(names)[:20])
                raise ValueError(f"A value needs its field's name as its `id`, such as: {listed}.")
            shape = schema_at(self.run["answer_schema"], entry["id"])
            entry["claims"] = [as_json(persons_value(entry["claims"][0], shape, entry["id"]))]

    def finish(self, state: RunState, images: ImageStore) -> RunResult:
        return result_of(state, self._read_again(state, images)[1])

    def _fields(self, traces: list[Trace], ledgers: list[Ledger]) -> list[Field]:
        temperature, schema = self.settings.vote_temperature, self.run["answer_schema"]
        return voted_fields(traces, temperature, schema, ledgers)[1]

    def _read_again(self, state: RunState, images: ImageStore) -> tuple[list[Field], Sightings]:
        """The vote on each field so far, and what the page's own words say to it."""
        traces = traces_in_order(state)
        fields = self._fields(traces, state["ledgers"])
        return fields, Reader(self.run, images).sightings(fields, best_retained(traces))
