"""The weighted vote over the retained traces of all rounds. The ledger has no say in it."""

from ..method.records import RunResult
from ..tools.documents.second_reading import Reader
from ..tools.threads import in_thread
from .audit import read_again
from .resources import Resources
from .state import RunState, Update, result_of


async def readout(state: RunState, resources: Resources) -> Update:
    run = state["run"]
    sightings = (await read_again(state, resources))[1] if "answer_schema" in run else None
    result = result_of(state, sightings)
    if result.get("form") == "short" and result["answer"] is not None:
        await in_thread(_check_evidence, result, Reader(run, resources.images))
    resources.images.release(run["images"], run["run_id"])
    return {"answer": result["answer"], "result": result}


def _check_evidence(result: RunResult, reader: Reader) -> None:
    result["evidence"] = [reader.checked(entry, result["value"]) for entry in result["evidence"]]
