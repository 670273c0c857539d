"""Answer a turn's tool calls. A bad call is explained to the model, and never ends the trace."""

from langchain_core.tools import ToolException
from pydantic import ValidationError

from ..method.errors import InputError, describe_invalid
from ..method.question import MAX_CALLS_PER_TURN
from ..method.records import Call, Run, Turn, crops_of, shown_images
from ..prompts.digests import hits_digest
from ..prompts.tokens import prompt_tokens, room_for_crop, text_tokens
from ..serving.backbones import vision_of
from ..tools.images.intake import warnings_about
from ..tools.offered import offered_tools
from ..tools.search import text_search_tool
from ..tools.threads import in_thread
from ..tools.tool_calls import read_json
from ..tools.zoom import Canvas, image_zoom_in_tool
from .resources import OutOfTime, Resources, target_of
from .state import TraceState, Update

LEAST_CROP_TOKENS = 64
NO_ROOM = "There is no room left for another view."


async def crop(state: TraceState, resources: Resources) -> Update:
    run, vision, settings = state["run"], vision_of(state["run"]), resources.settings
    context = (await target_of(run, settings)).context_tokens
    *earlier, asked = state["turns"]
    calls = list(asked["calls"])
    turn: Turn = {**asked, "calls": calls}
    turns = [*earlier, turn]
    names = [schema["function"]["name"] for schema in offered_tools(run, vision)]
    for index, call in enumerate(calls):
        room = room_for_crop(prompt_tokens(run, state["guidance"], turns), context, settings)
        if index >= MAX_CALLS_PER_TURN:
            calls[index] = {**call, "reply": f"Make at most {MAX_CALLS_PER_TURN} calls in a turn."}
        elif room < LEAST_CROP_TOKENS:
            calls[index] = {**call, "reply": NO_ROOM}
        elif call["name"] not in names:
            only = "The only tool is" if len(names) == 1 else "The tools are"
            calls[index] = {**call, "reply": f"{only} {' and '.join(names)}."}
        elif call["name"] == text_search_tool.name:
            calls[index] = await _search(call, run, resources, room)
        else:
            max_area = vision.area_within(room, settings.view_tokens)
            calls[index] = await _zoom(
                call, Canvas(run["images"], crops_of(turns), vision, max_area)
            )
            calls[index] = await _checked(calls[index], run, resources)
    return {"turns": turns}


async def _checked(call: Call, run: Run, resources: Resources) -> Call:
    """A page that was not shown is opened here for the first time, and may be damaged."""
    if "crop" not in call or call["crop"]["image"] in shown_images(run):
        return call
    picture, unseen = run["images"][call["crop"]["image"]], call.copy()
    try:
        async with resources.in_time():
            notes = await in_thread(resources.images.notes_on, picture)
    except OutOfTime:
        return call
    except InputError as error:
        del unseen["crop"]
        return {**unseen, "reply": "That page cannot be drawn.", "flaws": [str(error)]}
    flaws = warnings_about([(picture.get("file", "The document"), picture, notes)])
    return {**call, "flaws": flaws} if flaws else call


async def _search(call: Call, run: Run, resources: Resources, room: int) -> Call:
    query = (call["arguments"] or {}).get("query")
    if not isinstance(query, str | int | float) or not str(query).strip():
        return {**call, "reply": 'Give arguments like {"query": "net sales"}.'}
    arguments = {"query": str(query), "run": run, "store": resources.images}
    try:
        async with resources.in_time():
            hits = await in_thread(text_search_tool.invoke, arguments)
    except OutOfTime:
        return {**call, "reply": "The search was cut short. Try it again."}
    while len(hits) > 1 and text_tokens(hits_digest(run, hits)) > room:
        hits.pop()
    return {**call, "reply": hits_digest(run, hits), "hits": hits}


async def _zoom(call: Call, canvas: Canvas) -> Call:
    example = f'{{"bbox_2d": {canvas.vision.box_format}, "label": "the sign", "img_idx": 0}}'
    advice = f"Give arguments like {example}."
    if call["arguments"] is None:
        return {**call, "reply": f"The call is not valid JSON. {advice}"}
    arguments = {
        name: value
        for name in ("bbox_2d", "label", "img_idx", "page")
        if (value := call["arguments"].get(name)) is not None
    }
    if isinstance(arguments.get("bbox_2d"), str):
        arguments["bbox_2d"] = read_json(arguments["bbox_2d"])
    try:
        planned = await image_zoom_in_tool.ainvoke(arguments | {"canvas": canvas})
    except ValidationError as error:
        return {**call, "reply": f"The call is invalid: {describe_invalid(error)}. {advice}"}
    except ToolException as error:
        return {**call, "reply": str(error)}
    return {**call, "reply": "This is that region.", "crop": planned}
