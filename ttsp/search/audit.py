"""An audit that code makes from the vote, for a model that is too small to make one."""

from ..answers.options import options_of, spell_out
from ..lookups import LONGEST_CLAIM, cited, crops_of, total_usage
from ..method.gate import best_retained
from ..method.ledger import Audit
from ..method.stopping import is_agreed
from ..method.vote import count, weighted_ballots
from ..records import Entry, Ledger, Run, Trace
from ..text import excerpt


def audit_by_vote(run: Run, traces: list[Trace], previous: Ledger | None, gamma: float) -> Audit:
    """One entry: the answer if the traces agree on it, and otherwise their competing answers."""
    shown, no_usage = [trace["id"] for trace in best_retained(traces)], total_usage([])
    candidates = count(weighted_ballots(traces, gamma)).candidates
    if not candidates:
        return Audit([], [], shown, no_usage, "No trace was retained, so there is no ledger.")
    agreed = is_agreed([len(candidate.backers) for candidate in candidates])
    cited_candidates = candidates[:1] if agreed else candidates
    witnesses = [trace for candidate in cited_candidates for trace in candidate.backers]
    boxes = [crop["box"] for trace in witnesses for crop in crops_of(trace["turns"])]
    earlier = previous["confirmed"] + previous["conflicts"] if previous else []
    entry = Entry(
        id=earlier[0]["id"] if earlier else "",
        claims=[
            excerpt(spell_out(candidate.answer, options_of(run)), LONGEST_CLAIM)
            for candidate in cited_candidates
        ],
        region="",
        image=0,
        # The best trace's crop shows an answer, and the tightest crop shows a dispute.
        box=min(boxes[:1] if agreed else boxes, key=lambda box: box[2] - box[0], default=None),
        traces=[trace["id"] for trace in witnesses],
        rule="open",
    )
    proposals = [cited(entry, run)]
    return Audit(proposals if agreed else [], [] if agreed else proposals, shown, no_usage)
