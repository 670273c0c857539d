"""Progress events on the custom stream, and token usage through LangChain's callbacks."""

from langchain_core.callbacks import UsageMetadataCallbackHandler
from offline import QUESTION, endpoint_and_image

from ttsp import Event, build_graph


def describe(event: Event) -> str:
    if event["type"] == "trace_finished":
        return f"{event['trace_id']} says {event['answer']}"
    if event["type"] == "round_gated":
        return f"round {event['round']} keeps {', '.join(event['retained'])}"
    return f"the ledger confirms {[entry['claims'][0] for entry in event['ledger']['confirmed']]}"


with endpoint_and_image() as (settings, image):
    usage = UsageMetadataCallbackHandler()
    question = {"image": image, "question": QUESTION}
    for event in build_graph(settings).stream(
        question, {"callbacks": [usage]}, stream_mode="custom"
    ):
        print(describe(event))
    print(usage.usage_metadata)
