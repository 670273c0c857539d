from hypothesis import given
from hypothesis import strategies as st

from tests.builders import NO_USAGE, entry
from ttsp.method.ledger import Audit, update_ledger
from ttsp.settings import RunSettings

PREVIOUS = {
    "confirmed": [entry("The car is red", id="E1.1", traces=["old1", "old2"], rule="confirm")],
    "conflicts": [entry("It reads 12", "It reads 17", id="E1.2", box=[0, 0, 9, 9])],
}


def updated(confirmed=(), conflicts=(), previous=PREVIOUS, **settings):
    audit = Audit(list(confirmed), list(conflicts), ["a", "b", "c"], NO_USAGE)
    return update_ledger(previous, audit, 2, RunSettings(**settings))


def moves(ledger, tier):
    return [(line["id"], line["rule"], line["claims"]) for line in ledger[tier]]


def test_what_nobody_mentions_is_kept():
    ledger = updated()
    assert moves(ledger, "confirmed") == [("E1.1", "retain", ["The car is red"])]
    assert moves(ledger, "conflicts") == [("E1.2", "carry", ["It reads 12", "It reads 17"])]


def test_a_contradicted_entry_is_demoted_with_both_claims():
    ledger = updated(conflicts=[entry("The car is blue", id="E1.1", traces="a")])
    assert ledger["confirmed"] == []
    assert moves(ledger, "conflicts")[0] == (
        "E1.1",
        "demote",
        ["The car is red", "The car is blue"],
    )


def test_a_demotion_needs_a_claim_that_differs():
    assert moves(updated(conflicts=[entry("the car is red.", id="E1.1")]), "confirmed") == [
        ("E1.1", "retain", ["The car is red"])
    ]


def test_a_confirmed_claim_is_neither_rewritten_nor_demoted_by_a_rewording():
    assert updated([entry("The car looks red", id="E1.1", traces="ab")]) == updated()


def test_two_witnesses_promote_a_conflict_and_one_does_not():
    ledger = updated([entry("It reads 17", id="E1.2", traces="ab")])
    assert moves(ledger, "confirmed")[1] == ("E1.2", "promote", ["It reads 17"])
    assert (ledger["confirmed"][1]["box"], ledger["conflicts"]) == ([0, 0, 9, 9], [])
    assert updated([entry("It reads 17", id="E1.2", traces="a")])["conflicts"][0]["rule"] == "carry"


def test_a_conflict_stays_open_if_both_sides_are_confirmed():
    for name in ("E1.2", ""):
        sides = [entry(f"It reads {n}", id=name, traces="ab", box=[0, 0, 9, 9]) for n in (12, 17)]
        ledger = updated(sides)
        assert moves(ledger, "conflicts") == [("E1.2", "carry", ["It reads 12", "It reads 17"])]
        assert [line["id"] for line in ledger["confirmed"]] == ["E1.1"]


def test_a_confirmation_needs_two_distinct_traces_that_were_shown():
    proposals = [entry("p", traces="ab"), entry("q", traces="aa"), entry("r", traces="az")]
    ledger = updated(proposals, previous=None)
    assert moves(ledger, "confirmed") == [("E2.1", "confirm", ["p"])]
    assert moves(ledger, "conflicts") == [("E2.2", "open", ["q"]), ("E2.3", "open", ["r"])]


def test_an_audit_cannot_confirm_what_it_disputes():
    ledger = updated([entry("p", traces="ab")], [entry("p", "q", traces="c")], previous=None)
    assert (ledger["confirmed"], moves(ledger, "conflicts")) == ([], [("E2.1", "open", ["p", "q"])])


def test_a_repeat_without_its_id_is_the_same_entry_unless_it_is_elsewhere():
    ledger = updated(
        [
            entry("The car is red", traces="ab"),
            entry("It reads 12", traces="ab", box=[50, 50, 60, 60]),
        ]
    )
    assert [line["id"] for line in ledger["confirmed"]] == ["E1.1", "E2.1"]
    assert ledger["confirmed"][0]["traces"] == ["old1", "old2", "a", "b"]


def test_at_the_caps_earlier_entries_keep_their_place():
    proposals = [entry("It reads 17", id="E1.2", traces="ab"), entry("p", traces="ab")]
    ledger = updated(proposals, [entry("q")], max_confirmed=1, max_conflicts=1)
    assert [line["id"] for line in ledger["confirmed"] + ledger["conflicts"]] == ["E1.1", "E1.2"]
    assert [(line["claims"], line["rule"]) for line in ledger["dropped"]] == [
        (["p"], "cap"),
        (["q"], "cap"),
    ]


PROPOSALS = st.lists(
    st.builds(
        entry,
        st.sampled_from(["p", "q", "", "The car is red", "It reads 12"]),
        id=st.sampled_from(["", "E1.1", "E1.2", "E2.1", "unknown"]),
        traces=st.text("abz", max_size=3),
    ),
    max_size=6,
)


@given(PROPOSALS, PROPOSALS, st.integers(0, 3), st.integers(0, 3))
def test_whatever_the_auditor_says_the_invariants_hold(confirmed, conflicts, most, most_open):
    ledger = updated(confirmed, conflicts, max_confirmed=most, max_conflicts=most_open)
    ids = [line["id"] for tier in ("confirmed", "conflicts", "dropped") for line in ledger[tier]]
    assert len(ids) == len(set(ids)) and {"E1.1", "E1.2"} <= set(ids)
    assert len(ledger["confirmed"]) <= most and len(ledger["conflicts"]) <= most_open
    for line in ledger["confirmed"]:
        assert len(line["claims"]) == 1 and len(set(line["traces"]) - {"z"}) >= 2
