"""TTSP as a tool that finds the chat's attachments. Use it in `create_agent(model, [tool])`."""

from langchain_core.messages import AIMessage, HumanMessage
from langgraph.graph import START, MessagesState, StateGraph
from langgraph.prebuilt import ToolNode
from offline import QUESTION, endpoint_and_image

from ttsp import as_tool

with endpoint_and_image() as (settings, image):
    agent = StateGraph(MessagesState).add_node("tools", ToolNode([as_tool(settings)]))
    attached = HumanMessage([{"type": "image", "url": image}, QUESTION])
    # This is the call that an agent's model would make. It names no image.
    call = AIMessage(
        "", tool_calls=[{"id": "1", "name": "inspect_image", "args": {"question": QUESTION}}]
    )
    message = (
        agent.add_edge(START, "tools")
        .compile()
        .invoke({"messages": [attached, call]})["messages"][-1]
    )
    print(message.text)
    print(f"The artifact holds all {len(message.artifact['traces'])} traces.")
