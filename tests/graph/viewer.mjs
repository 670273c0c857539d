// The plainest front end: it draws a run's `messages` stream, as LangGraph's own client reads it.
import { Client } from "@langchain/langgraph-sdk";

function add(parent, tag, properties) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

window.show = async (apiUrl, input) => {
  const client = new Client({ apiUrl });
  const { thread_id } = await client.threads.create();
  const options = { input, streamMode: "messages-tuple", streamSubgraphs: true };
  document.body.replaceChildren();
  for await (const { event, data } of client.runs.stream(thread_id, "ttsp", options)) {
    if (!event.startsWith("messages")) continue;
    const { type, content, tool_calls = [] } = data[0];
    const bubble = add(document.body, "div", { className: type });
    for (const block of typeof content === "string" ? [{ text: content }] : content) {
      if (block.image_url) await add(bubble, "img", { src: block.image_url.url }).decode();
      else add(bubble, "p", { textContent: block.text });
    }
    for (const { name, args } of tool_calls) {
      add(bubble, "code", { textContent: `${name} ${JSON.stringify(args)}` });
    }
  }
};
