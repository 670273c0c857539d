"""Records with only the parts that a test cares about."""

import math

NO_USAGE = {"prompt_tokens": 0, "completion_tokens": 0}


def turn(entropies=(0.0,), boxes=(), **stats):
    tokens = {
        "entropies": list(entropies),
        "entropies_top10": list(entropies),
        "mean_logprob": math.log(0.5),
        **stats,
    }
    calls = [{"crop": {"image": 0, "box": box}} for box in boxes]
    return {"tokens": tokens, "calls": calls, "usage": NO_USAGE}


def trace(answer, score=None, *, name=None, turns=None, **fields):
    return {
        "id": name or f"{answer}{score}",
        "round": 1,
        "status": "answered" if answer else "no_answer",
        "answer": answer,
        "score": score,
        "retained": score is not None,
        "turns": turns or [turn()],
        **fields,
    }


def entry(*claims, id="", traces=(), box=None, rule="open"):
    place = {"region": "", "image": 0, "box": box}
    return {"id": id, "claims": list(claims), "traces": list(traces), "rule": rule, **place}
