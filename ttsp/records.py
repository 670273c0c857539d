"""What a run writes down. All of it is plain data, so that any checkpointer can store it."""

from typing import Any, Literal, NotRequired

from typing_extensions import TypedDict

from .settings import BackboneName

FORMAT_VERSION = 6

Box = list[int]
"""x1, y1, x2, y2 in pixels of the upright original."""
Size = list[int]
"""Width and height."""
Pool = Literal["fresh", "guided"]
Status = Literal["answered", "no_answer", "truncated", "context_overflow", "failed", "timed_out"]
Rule = Literal[
    "retain", "demote", "promote", "confirm", "open", "carry", "cap", "review", "unaudited", "prior"
]
FormName = Literal["short", "text", "list", "object", "point", "box"]
"""A choice is a short answer."""
StopReason = Literal["budget", "decided", "settled", "exhausted", "time", "tokens"]
LIMITS = {"time": "time limit", "tokens": "token limit"}
"""The reasons to stop that cut a run short, with their names."""
Verdict = Literal["accepted", "given", "rejected"]
SearchKind = Literal["one", "relation", "count", "whole"]
ShownBecause = Literal["all fit", "named", "match", "opening", "scan"]


Trait = Literal[
    "count", "all that apply", "order", "sequence", "listing", "description", "transcription",
    "wording", "place", "label", "fraction", "code",
]  # fmt: skip
"""Something that a question's words ask for."""
Intent = frozenset[Trait]


class Caveat(TypedDict):
    """A warning. Programs go by its code, since its words may change."""

    code: str
    text: str


class Source(TypedDict):
    """An image, or one page of a document."""

    digest: str
    file: NotRequired[str]
    page: NotRequired[int]
    """From 1. A PDF's pixels are those of 300 dpi."""
    turn: NotRequired[int]
    """The degrees anticlockwise by which the model sees it turned. Boxes and sizes are not."""


class Picture(Source):
    size: Size
    shown_size: Size
    region: NotRequired[Box]
    """The model sees only this part, of which `shown_size` is then the size."""
    name: NotRequired[str]
    """What the caller calls it, and the model is told."""


class EarlierTurn(TypedDict):
    speaker: Literal["user", "assistant", "tool"]
    text: str


class Spot(TypedDict):
    """Which image something is on."""

    image: int
    file: NotRequired[str]
    name: NotRequired[str]
    page: NotRequired[int]


class Shown(Spot):
    why: ShownBecause


class FirstLook(TypedDict):
    """What every trace is shown of a question that has pages."""

    shown: list[Shown]
    outline: str
    """As the model reads it. It is empty when every page is shown."""
    searchable: bool


class SearchPlan(TypedDict):
    """How a search chooses the traces' first crops."""

    cells: int
    """The number of cells in the first grid. 0 turns the search off."""
    steps: int
    """The number of closer looks that follow the grid."""
    waits_for_model: bool
    """It begins only if the first traces do not zoom."""
    sees_one_view: bool
    """A trace is shown its crop alone, and cannot zoom."""
    kind: NotRequired[SearchKind]
    """What the question is about. It is missing until the model has been asked."""
    things: NotRequired[list[str]]
    """What to look for, in the question's own words. With none, a look quotes the question."""
    is_sure: NotRequired[bool]
    usage: NotRequired["Usage"]


class Run(TypedDict):
    """What is fixed when a run starts."""

    format_version: int
    run_id: str
    question: str
    options: list[str]
    images: list[Picture]
    model: str
    backbone: BackboneName
    settings: dict[str, Any]
    """What was really used, which a server's limits may have lowered."""
    chosen: NotRequired[dict[str, Any]]
    """The caller's last `context=`. A later one changes the run where it differs from this."""
    asked: NotRequired[list[str]]
    """Fingerprints of the input's words, and of how it named its images."""
    concessions: NotRequired[list[str]]
    """What was given up for this server. Version 1 has none."""
    earlier_turns: NotRequired[list[EarlierTurn]]
    """Of the chat in which the question was asked, if it had any."""
    asks_for: NotRequired[FormName]
    """The form that the prompt asks for. Before version 3, every answer is short."""
    intent: NotRequired[list[Trait]]
    """What else the question asks for. Before version 5, it is read from the question again."""
    answer_schema: NotRequired[dict[str, Any]]
    first_look: NotRequired[FirstLook]
    """Without it, every image is shown and the only tool is the zoom."""
    instructions: NotRequired[str]
    """The user's own, from the system messages of a chat."""
    image_cost: NotRequired[dict[str, Any]]
    """An `ImageCost`, as it was measured on the server."""
    search: NotRequired[SearchPlan]
    """Without it, only the model chooses crops."""
    given: NotRequired[dict[str, str]]
    """The names of the user's own model, auditor, tools and signal, and their prompts' digest."""
    tools: NotRequired[list[dict[str, Any]]]
    """The schemas of the user's own tools."""


class Crop(TypedDict):
    image: int
    box: Box
    shown_size: Size
    label: str
    turn: NotRequired[int]


class Hit(TypedDict):
    """A place where a search found its words."""

    image: int
    box: Box
    text: str


class Call(TypedDict):
    """One tool call. The crop stage gives it a reply and, if it was usable, a crop or hits."""

    id: str
    name: str
    arguments: dict[str, Any] | None
    reply: NotRequired[str]
    refused: NotRequired[str]
    """Why it could not be answered, as `refusal.jinja` names it."""
    crop: NotRequired[Crop]
    hits: NotRequired[list[Hit]]
    output: NotRequired[str]
    picture: NotRequired[Picture]
    """What a user's own tool returned, as text or as a stored picture."""
    more_pictures: NotRequired[list[Picture]]
    flaws: NotRequired[list[str]]
    """Warnings about a page that this zoom was the first to open."""


class TokenStats(TypedDict):
    """All that is kept of a reply's logprobs. With none, the lists are empty."""

    entropies: list[float]
    mean_logprob: float
    mean_probability: float
    mean_certainty: float
    answer_probability: float
    answer_margin: float
    first_probability: NotRequired[float]
    answer_mass: NotRequired[float]
    """The answer's probability, with that of the same words in another case."""
    entropies_top10: NotRequired[list[float]]
    confidences_top20: NotRequired[list[float]]


class Usage(TypedDict):
    prompt_tokens: int
    completion_tokens: int


class Look(TypedDict):
    """A crop that the search asked the model about."""

    step: int
    box: Box
    promise: float
    """The model's probability that the crop shows what the question is about."""
    usage: Usage
    thing: NotRequired[int]
    """Which of the plan's things it asked about, if not the first."""
    count: NotRequired[int]
    """How many the model counted there. `promise` is then its probability for that number."""
    fault: NotRequired[str]
    """Why it has no answer: its request failed, or its reply could not be read."""


class Turn(TypedDict):
    reasoning: str
    text: str
    calls: list[Call]
    truncated: bool
    usage: Usage
    tokens: TokenStats
    looped: NotRequired[bool]
    """It began to repeat itself, and only what came before that is kept."""
    complaint: NotRequired[str]
    """How its answer breaks the schema, which the next turn is asked to mend."""
    aimed: NotRequired[bool]
    """The search made its zoom, and the model wrote nothing."""
    bound: NotRequired[bool]
    """The server's grammar held it to the schema."""
    shrunk: NotRequired[bool]
    """The server refused its pictures for their size, so they were sent smaller."""
    native: NotRequired[str]
    """The provider's own message as JSON, with its signatures. It goes back as it came."""
    model: NotRequired[str]
    """Which one answered, where the user's model has fallbacks."""


class Reading(TypedDict):
    """An answer, with all that it votes by, so that no later rule for reading changes its vote."""

    answer: str | None
    vote_key: NotRequired[list[str]]
    """What a short answer says, and its unit. Version 1 votes by `answer_class`."""
    form: NotRequired[FormName]
    """Unless it is short."""
    value: NotRequired[Any]
    """The data of a list, an object, a point or a box."""
    ordered: NotRequired[bool]
    """Order counts: of a list's items, or of a text's characters, as in a transcription."""
    image: NotRequired[int]
    reach: NotRequired[int]
    """The pixels within which another point or box is the same one."""
    echoes: NotRequired[list[str]]
    """The fields in which a guided trace only repeats the ledger."""
    rejected: NotRequired[dict[str, str]]
    """The fields that are null because they broke the schema, and how each did."""
    probability: NotRequired[float]
    """What the model gave to the tokens of a short answer. Without it, it counts as 1."""


class Trace(Reading):
    id: str
    round: int
    pool: Pool
    status: Status
    reason: str | None
    score: float | None
    retained: bool
    boxes: list[Box]
    turns: list[Turn]
    rotation: NotRequired[int]
    """It saw the options from this one on. Its words go by that order, and `answer` does not."""
    searched: NotRequired[bool]
    """The search read this answer off its looks, and the model wrote nothing."""


class Entry(TypedDict):
    """A line of the ledger: one claim when confirmed, the competing ones when in conflict."""

    id: str
    claims: list[str]
    region: str
    image: int
    box: Box | None
    file: NotRequired[str]
    name: NotRequired[str]
    page: NotRequired[int]
    traces: list[str]
    rule: Rule
    verified: NotRequired[bool | None]
    """Whether the page's own words bear it out. None if there is nothing to check against."""


class Ledger(TypedDict):
    round: int
    confirmed: list[Entry]
    conflicts: list[Entry]
    dropped: list[Entry]
    shown: list[str]
    warning: str | None
    usage: Usage


class RunUsage(Usage):
    """Totals, with the audits and the search, and the audits' part of them."""

    audit_prompt_tokens: int
    audit_completion_tokens: int


class FieldResult(TypedDict):
    value: Any
    share: float
    votes: dict[str, float]
    image: int | None
    page: int | None
    box: Box | None
    verified: bool | None
    reviewed: NotRequired[bool]
    """A person gave this value."""


class Review(TypedDict):
    by: str | None
    at: str
    note: str | None
    model_answer: str | None
    doubted: bool
    """It went to a person only because it was doubtful, and so is no random sample."""


class Decision(TypedDict):
    """A person's last word on a run, which outlives any result that is made later."""

    verdict: Verdict
    answer: str | None
    value: Any
    review: NotRequired[Review]


class RunResult(Run):
    answer: str | None
    reason: str | None
    stop_reason: StopReason | None
    votes: dict[str, float]
    ledgers: list[Ledger]
    traces: list[Trace]
    usage: RunUsage
    warnings: list[str]
    warning_codes: NotRequired[list[str]]
    confidence: NotRequired[float]
    needs_review: NotRequired[bool]
    answered_by: NotRequired[list[str]]
    """The models that wrote the traces, where the user's model has fallbacks."""
    reviewed: NotRequired[Verdict]
    review: NotRequired[Review]
    seconds: NotRequired[float]
    """The time that the run was working, without any pauses."""
    looks: NotRequired[list[Look]]
    form: NotRequired[FormName]
    value: NotRequired[Any]
    place: NotRequired[Spot | None]
    evidence: NotRequired[list[Entry]]
    fields: NotRequired[dict[str, FieldResult]]
    doubts: NotRequired[list[str]]
    """The fields that a person should look at, and the rows that only some traces saw."""
    doubt_notes: NotRequired[dict[str, str]]
    """Why, for each doubt that a share and a tick do not explain."""
    partial: NotRequired[Any]
    """What was read, where it is not valid as a whole."""
