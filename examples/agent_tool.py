"""TTSP as a tool. Give it to an agent with `create_agent(model, tools=[as_tool(settings)])`."""

from offline import QUESTION, endpoint_and_image

from ttsp import as_tool

with endpoint_and_image() as (settings, image):
    tool = as_tool(settings)
    # This is the call that an agent's model would make.
    call = {
        "type": "tool_call",
        "id": "1",
        "name": tool.name,
        "args": {"image": image, "question": QUESTION},
    }
    message = tool.invoke(call)
    print(message.text)
    print(f"The artifact holds all {len(message.artifact['traces'])} traces.")
