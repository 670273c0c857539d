// Asks one question with a stock Node client at its defaults, and prints what came of it as JSON.
// node ask.mjs mcp IMAGE COMMAND...  |  node ask.mjs openai IMAGE BASE_URL
import { readFileSync } from "node:fs";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js";
import OpenAI from "openai";

const [kind, image, ...rest] = process.argv.slice(2);
const question = "What colour is the seal?";
const REQUEST_TIMEOUT = -32001;

async function overMcp([command, ...args]) {
  const client = new Client({ name: "test", version: "1" });
  await client.connect(new StdioClientTransport({ command, args }));
  try {
    for (let timeouts = 0; ; timeouts++) {
      try {
        const reply = await client.callTool({ name: "inspect_image", arguments: { image, question } });
        return { answer: reply.structuredContent.answer, timeouts };
      } catch (error) {
        if (error.code !== REQUEST_TIMEOUT || timeouts === 3) throw error;
      }
    }
  } finally {
    await client.close();
  }
}

async function overHttp([baseURL]) {
  const url = `data:image/png;base64,${readFileSync(image).toString("base64")}`;
  const content = [{ type: "image_url", image_url: { url } }, { type: "text", text: question }];
  const reply = await new OpenAI({ baseURL, apiKey: "own" }).chat.completions.create({
    model: "ttsp-answer",
    messages: [{ role: "user", content }],
  });
  return { answer: reply.choices[0].message.content };
}

console.log(JSON.stringify(await (kind === "mcp" ? overMcp : overHttp)(rest)));
