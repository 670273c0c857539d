// Asks with Vercel's AI SDK in each of its ways, and prints the answers as JSON.
// OPENAI_BASE_URL=... OPENAI_API_KEY=... node vercel.mjs IMAGE
import { readFileSync } from "node:fs";
import { openai } from "@ai-sdk/openai";
import { Output, generateText, streamText } from "ai";
import { z } from "zod";

const question = "What colour is the seal?";
const image = { type: "file", mediaType: "image/png", data: readFileSync(process.argv[2]) };
const messages = [{ role: "user", content: [{ type: "text", text: question }, image] }];
const model = openai("ttsp-answer");
const output = Output.object({ schema: z.object({ colour: z.string() }) });

const first = await generateText({ model, messages });
const chat = [...messages, ...first.response.messages, { role: "user", content: question }];
const providerOptions = { openai: { store: false } };

console.log(
  JSON.stringify({
    text: first.text,
    stream: await streamText({ model, messages }).text,
    object: (await generateText({ model, messages, output })).output,
    refusal: await generateText({ model, messages: chat }).catch((error) => error.message),
    secondTurn: (await generateText({ model, messages: chat, providerOptions })).text,
  }),
);
