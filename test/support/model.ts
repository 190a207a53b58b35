import { once } from "node:events";
import { createServer } from "node:http";
import { until } from "./until.ts";

const textOf = ({ content }) =>
  Array.isArray(content) ? content.map((part) => part.text ?? "").join("\n") : (content ?? "");
let lastCallId = 0;

/** One request to the model: what it was shown, and the ways to answer. */
export class Turn {
  constructor(body, response) {
    const isSystem = ({ role }) => role === "system" || role === "developer";
    const messages = body.messages.filter((message) => !isSystem(message));
    const fresh = messages.slice(messages.findLastIndex(({ role }) => role === "assistant") + 1);
    this.body = body;
    this.response = response;
    this.system = body.messages.filter(isSystem).map(textOf).join("\n");
    this.tools = (body.tools ?? []).map((tool) => tool.function.name);
    /** The whole conversation, without the model's own words. */
    this.text = messages
      .filter(({ role }) => role !== "assistant")
      .map(textOf)
      .join("\n");
    /** What has been added since the model last spoke. */
    this.news = fresh.map(textOf).join("\n");
    this.results = fresh.filter(({ role }) => role === "tool").map(textOf);
  }

  /** Sends the start of an answer and leaves the stream open. */
  begin(content = "") {
    if (!this.response.headersSent) this.response.writeHead(200, { "content-type": "text/event-stream" });
    this.#chunk({ role: "assistant", content });
  }

  say(text = "Done.", promptTokens = 100) {
    this.begin(text);
    this.#finish("stop", promptTokens);
  }

  /** An answer that reaches the model's output limit. */
  cutOff(text = "And then") {
    this.begin(text);
    this.#finish("length", 100);
  }

  /** A refusal that says when to try again. */
  limit(seconds) {
    this.response.writeHead(429, { "content-type": "application/json", "retry-after": String(seconds) });
    this.response.end(JSON.stringify({ error: { message: "Slow down" } }));
  }

  /** Uses a tool that is not the intercom. */
  work() {
    this.calls(["bash", { command: "true" }]);
  }

  /** Each call is `[tool, arguments]`. */
  calls(...calls) {
    this.begin();
    const tool_calls = calls.map(([name, args], index) => ({
      index,
      id: `call_${++lastCallId}`,
      type: "function",
      function: { name, arguments: JSON.stringify(args) },
    }));
    this.#chunk({ tool_calls });
    this.#finish("tool_calls", 100);
  }

  intercom(args) {
    this.calls(["intercom", args]);
  }

  fail(status, message) {
    this.response.writeHead(status, { "content-type": "application/json", "x-should-retry": "false" });
    this.response.end(JSON.stringify({ error: { message } }));
  }

  #chunk(delta, finish_reason = null, usage = undefined) {
    const chunk = {
      id: "scripted",
      object: "chat.completion.chunk",
      choices: [{ index: 0, delta, finish_reason }],
      usage,
    };
    this.response.write(`data: ${JSON.stringify(chunk)}\n\n`);
  }

  #finish(reason, promptTokens) {
    this.#chunk({}, reason, { prompt_tokens: promptTokens, completion_tokens: 5, total_tokens: promptTokens + 5 });
    this.response.end("data: [DONE]\n\n");
  }
}

/** One session's model. A test answers turn by turn with `next`, or sets `script` to answer them all. */
export class Model {
  turns = [];
  script;
  #taken = 0;

  constructor(id) {
    this.id = id;
  }

  async next() {
    const index = this.#taken++;
    return until(
      () => this.turns[index],
      () => `request ${index + 1} to ${this.id}; the last one ended with: ${this.turns.at(-1)?.news}`,
    );
  }

  receive(turn) {
    this.turns.push(turn);
    if (!this.script) return;
    this.#taken++;
    this.script(turn);
  }
}

/** An OpenAI-style endpoint on 127.0.0.1 that hands each request to the model that it names. */
export async function startModelServer(models) {
  const server = createServer(async (request, response) => {
    const chunks = await request.toArray().catch(() => undefined);
    if (!chunks) return;
    const body = JSON.parse(Buffer.concat(chunks).toString());
    models.get(body.model).receive(new Turn(body, response));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return server;
}
