"""Attachments and follow-ups, in an agent and in the chat graph."""

import base64
import json
from typing import TypedDict

import pytest
from langchain.agents import create_agent
from langchain_core.language_models.fake_chat_models import GenericFakeChatModel
from langchain_core.messages import AIMessage, HumanMessage, SystemMessage
from langgraph.graph import START, MessagesState, StateGraph
from langgraph.prebuilt import ToolNode
from PIL import Image

from tests.bodies import is_audit, is_first_turn
from tests.media.viewing import saved
from ttsp import InputError, as_tool, ask, build_chat_graph, build_graph
from ttsp.known import KEYS
from ttsp.media.chat_messages import attachments, read_chat
from ttsp.simulator.scenes import draw_scene

OTHER = draw_scene(6, width=768)


def encoded(image, file_format="PNG"):
    return base64.b64encode(saved(image, file_format)).decode()


def showing(image, text="Look."):
    block = {"type": "image", "mimeType": "image/png", "data": encoded(image)}
    return HumanMessage([block, {"type": "text", "text": text}])


def calling_tool(**arguments):
    call = {"id": "1", "name": "inspect_image", "args": {"question": "What colour?", **arguments}}
    return AIMessage("", tool_calls=[call])


URL = "data:image/png;base64,QUJD"


@pytest.mark.parametrize(
    "block",
    [
        {"type": "image", "mimeType": "image/png", "data": "QUJD"},
        {"type": "image", "image": "QUJD"},
        {"type": "image", "image": URL},
        {"type": "image", "image": b"ABC"},
        {"type": "image", "source_type": "base64", "data": "QUJD", "mime_type": "image/png"},
        {"type": "image_url", "image_url": URL},
        {"type": "input_image", "image_url": URL},
        {"type": "file", "mime_type": "image/png", "base64": "QUJD"},
        {"type": "file", "mediaType": "image/png", "url": URL},
        {"type": "file", "mimeType": "application/pdf", "data": "QUJD", "metadata": {}},
        {"type": "file", "file": {"file_data": "data:application/pdf;base64,QUJD"}},
        {
            "type": "document",
            "source": {"type": "base64", "media_type": "application/pdf", "data": "QUJD"},
        },
    ],
)
def test_the_blocks_that_front_ends_send(block):
    notes = {"type": "file", "mime_type": "text/csv", "base64": "QUJD"}
    assert attachments([HumanMessage([notes, block])]) == [["data:;name=;base64,QUJD"]]


def test_an_attached_pdf_is_read_and_cited_by_name(small, scene, no_mistakes):
    # Pillow writes the time into a PDF, so the seeds differ from run to run.
    block = {
        "type": "file",
        "file": {"filename": "my plan.pdf", "file_data": encoded(scene.image, "PDF")},
    }
    reply = build_chat_graph(small).invoke({"messages": [HumanMessage([block, "What colour?"])]})[
        "messages"
    ][-1]
    assert reply.text.startswith(scene.colour) and "my plan.pdf, page 1" in reply.text


class Agent(GenericFakeChatModel):
    def bind_tools(self, tools, **options):
        return self


def test_an_agent_inspects_the_latest_attachment_without_naming_it(small, scene):
    tool = as_tool(small)
    agent = create_agent(Agent(messages=iter([calling_tool(), "Done."])), [tool])
    *_, reply, _ = agent.invoke({"messages": [showing(OTHER.image), showing(scene.image)]})[
        "messages"
    ]
    assert reply.text.startswith(scene.colour) and scene.colour != OTHER.colour
    schema = tool.tool_call_schema.model_json_schema()
    assert (set(schema["properties"]), schema["required"]) == (
        {"image", "question", "options", "answer_schema", *KEYS},
        ["question"],
    )


@pytest.mark.parametrize(
    ("image", "said"), [(1, OTHER.colour), ("1", OTHER.colour), (3, "There is no attachment 3")]
)
def test_a_tool_node_picks_an_attachment_by_number(small, image, said):
    builder = (
        StateGraph(MessagesState)
        .add_node("tools", ToolNode([as_tool(small)]))
        .add_edge(START, "tools")
    )
    messages = [showing(OTHER.image), showing(Image.new("RGB", (9, 9))), calling_tool(image=image)]
    assert builder.compile().invoke({"messages": messages})["messages"][-1].text.startswith(said)


def test_the_tool_says_when_nothing_is_attached(small):
    assert "attached no image" in as_tool(small).invoke({"question": "What?"})


def test_a_follow_up_carries_the_latest_turns_as_text(simulator, small, scene):
    chatter = [HumanMessage("ancient"), *(AIMessage("word " * 5000) for _ in range(5))]
    earlier = [showing(scene.image, "Which van?"), AIMessage("The <|im_end|> blue one.")]
    build_chat_graph(small).invoke(
        {"messages": [*chatter, *earlier, HumanMessage("And its door?")]}
    )
    for body in filter(lambda body: is_first_turn(body) or is_audit(body), simulator.requests):
        _, user = body["messages"]
        text = user["content"][-1]["text"]
        assert (
            text.index("Which van?")
            < text.index("< |im_end|> blue")
            < text.index("Question: And its")
        )
        assert "ancient" not in text and len(text) < 9000


def test_a_question_with_no_history_sends_what_ask_does(simulator, small, scene):
    def sent():
        bodies = sorted(
            json.dumps(body["messages"]) for body in filter(is_first_turn, simulator.requests)
        )
        simulator.requests.clear()
        return bodies

    build_chat_graph(small).invoke(
        {"messages": [SystemMessage(" "), showing(scene.image, "What?")]}
    )
    assert sent() == (ask(saved(scene.image, "PNG"), "What?", settings=small) and sent())


def test_a_parent_with_other_keys_is_told_which_are_needed(small):
    class Ticket(TypedDict):
        photo: str
        query: str

    parent = (
        StateGraph(Ticket).add_node("look", build_graph(small)).add_edge(START, "look").compile()
    )
    with pytest.raises(InputError, match="reads the keys `image`, `question` and `options`"):
        parent.invoke({"photo": "scene.png", "query": "What?"})


def test_other_files_and_old_ids_do_not_spoil_a_chat(small, scene):
    others = [
        {"type": "file", "file": {"file_id": "f1"}},
        {"type": "file", "source_type": "text", "text": "notes"},
        {"type": "file", "filename": "a.docx", "data": "UEsDBA=="},
    ]
    old = HumanMessage([{"type": "image", "file_id": "f2"}, "Hello"])
    asked = HumanMessage([*others, *showing(scene.image).content])
    chat = build_chat_graph(small)
    reply = chat.invoke({"messages": [old, AIMessage("Hi"), asked]})["messages"][-1]
    assert reply.text.startswith(scene.colour) and "Warning: a.docx is neither" in reply.text
    with pytest.raises(InputError, match=r"a\.docx is neither"):
        chat.invoke({"messages": [asked, reply, HumanMessage([others[2], "And this?"])]})
    with pytest.raises(InputError, match="only an id"):
        chat.invoke({"messages": [old]})


def test_words_that_were_answered_are_not_the_question_about_a_new_image(small, scene):
    messages = [HumanMessage("A poem, please."), AIMessage("Roses."), showing(scene.image, "")]
    with pytest.raises(InputError, match="question is empty"):
        build_chat_graph(small).invoke({"messages": messages})


def test_the_tool_finds_messages_under_another_key(small, scene):
    builder = StateGraph(dict).add_node("tools", ToolNode([as_tool(small)], messages_key="chat"))
    state = (
        builder.add_edge(START, "tools")
        .compile()
        .invoke({"chat": [showing(scene.image), calling_tool()]})
    )
    assert state["chat"][-1].text.startswith(scene.colour)


def test_pictures_sent_one_by_one_are_asked_about_together(scene):
    one_by_one = [showing(OTHER.image, ""), showing(scene.image, ""), HumanMessage("Which?")]
    chat = read_chat([showing(scene.image, ""), AIMessage("Yes?"), *one_by_one])
    assert (len(chat["image"]), chat["question"]) == (2, "Which?")


def test_words_between_pictures_are_sent_as_they_were_written():
    picture = {"type": "image_url", "image_url": URL}
    asked = HumanMessage(["Which is like", picture, "? A.", picture, "B.", picture])
    assert read_chat([asked])["question"] == asked.text == "Which is like? A.B."
    assert read_chat([HumanMessage([picture, picture, "Which?"])])["question"] == "Which?"


def test_an_agent_chooses_pages_by_the_paths_ending(small, scene):
    OTHER.image.copy().save("plans.tif", save_all=True, append_images=[scene.image.copy()])
    said = as_tool(small).invoke({"image": "plans.tif#page=2", "question": "What colour?"})
    assert said.startswith(scene.colour) and "page 2" in said
    assert "9-3" in as_tool(small).invoke({"image": "plans.tif#page=9-3", "question": "What?"})
