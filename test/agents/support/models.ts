// The scripted model, in the dialect of each harness.
import { once } from "node:events";
import { createServer } from "node:http";
import { Model, Turn } from "../../support/model.ts";

let lastId = 0;
const textIn = (value) =>
  typeof value === "string" ? value : Array.isArray(value) ? value.map(textIn).join("\n") : textIn(value?.text ?? "");

/** One request, read as `{ role, text }` items. The roles are `user`, `developer`, `tool` and `assistant`. */
class DialectTurn {
  constructor(body, response, items) {
    const fresh = items.slice(items.findLastIndex(({ role }) => role === "assistant") + 1);
    const textOf = (some) => some.map(({ text }) => text).join("\n");
    Object.assign(this, { body, response, items });
    this.text = textOf(items.filter(({ role }) => role !== "assistant"));
    this.news = textOf(fresh);
    this.asUser = textOf(items.filter(({ role }) => role === "user"));
  }

  events(...events) {
    this.response.writeHead(200, { "content-type": "text/event-stream" });
    this.response.end(events.map((event) => `data: ${JSON.stringify(event)}\n\n`).join(""));
  }

  work() {
    this.shell("true");
  }

  limit(seconds) {
    this.response.writeHead(429, { "content-type": "application/json", "retry-after": String(seconds) });
    this.response.end(JSON.stringify({ error: { message: "Slow down" } }));
  }

  fail(status, message) {
    this.response.writeHead(status, { "content-type": "application/json" });
    this.response.end(JSON.stringify({ error: { message } }));
  }
}

export class CodexTurn extends DialectTurn {
  constructor(body, response) {
    const itemOf = ({ type, role, content, output }) =>
      type?.endsWith("_call_output")
        ? { role: "tool", text: textIn(output) }
        : { role: role ?? "assistant", text: textIn(content) };
    super(body, response, body.input.map(itemOf));
  }

  say(text = "Done.") {
    this.#answer({ type: "message", role: "assistant", content: [{ type: "output_text", text }] });
  }

  intercom(args) {
    this.#call({ namespace: "mcp__intercom", name: "intercom" }, args);
  }

  goal(name, args) {
    this.#call({ namespace: "goals", name }, args);
  }

  subagent(name, args) {
    this.#call({ namespace: "multi_agent_v1", name }, args);
  }

  cutOff() {
    const response = { id: `response_${++lastId}`, incomplete_details: { reason: "max_output_tokens" } };
    this.events({ type: "response.created", response }, { type: "response.incomplete", response });
  }

  shell(cmd) {
    this.#call({ name: "exec_command" }, { cmd, yield_time_ms: 30_000 });
  }

  /** Its only tool for files is a patch. */
  edit(path, from, to) {
    const input = `*** Begin Patch\n*** Update File: ${path}\n@@\n-${from}\n+${to}\n*** End Patch`;
    this.#answer({ type: "custom_tool_call", call_id: `call_${++lastId}`, name: "apply_patch", input });
  }

  #call(tool, args) {
    this.#answer({ type: "function_call", call_id: `call_${++lastId}`, ...tool, arguments: JSON.stringify(args) });
  }

  #answer(item) {
    const usage = {
      input_tokens: 100,
      input_tokens_details: { cached_tokens: 40 },
      output_tokens: 5,
      total_tokens: 105,
    };
    const response = { id: `response_${++lastId}` };
    this.events(
      { type: "response.created", response },
      { type: "response.output_item.done", item },
      { type: "response.completed", response: { ...response, usage } },
    );
  }
}

export class GeminiTurn extends DialectTurn {
  constructor(body, response) {
    const itemsOf = ({ role, parts }) =>
      parts.map(({ text = "", functionResponse }) =>
        functionResponse
          ? { role: "tool", text: textIn(Object.values(functionResponse.response)) }
          : { role: role === "model" ? "assistant" : "user", text },
      );
    super(body, response, body.contents.flatMap(itemsOf));
  }

  say(text = "Done.") {
    this.#answer({ text });
  }

  intercom(args) {
    this.call("mcp_intercom_intercom", args);
  }

  shell(command) {
    this.call("run_shell_command", { command });
  }

  write(file_path, content) {
    this.call("write_file", { file_path, content });
  }

  edit(file_path, old_string, new_string) {
    this.call("replace", { file_path, old_string, new_string, instruction: "Change it." });
  }

  call(name, args) {
    this.#answer({ functionCall: { name, args } });
  }

  #answer(part) {
    const usageMetadata = {
      promptTokenCount: 100,
      cachedContentTokenCount: 40,
      candidatesTokenCount: 5,
      totalTokenCount: 105,
    };
    this.events({ candidates: [{ content: { role: "model", parts: [part] }, finishReason: "STOP" }], usageMetadata });
  }
}

export class ClaudeTurn extends DialectTurn {
  constructor(body, response) {
    const itemsOf = ({ role, content }) =>
      [content].flat().map((block) => ({
        role: block.type === "tool_result" ? "tool" : role === "system" ? "developer" : role,
        text: textIn(block.content ?? block),
      }));
    super(body, response, body.messages.flatMap(itemsOf));
  }

  say(text = "Done.") {
    this.#answer({ type: "text", text: "" }, { type: "text_delta", text }, "end_turn");
  }

  cutOff() {
    this.#answer({ type: "text", text: "" }, { type: "text_delta", text: "And then" }, "max_tokens");
  }

  intercom(args) {
    this.call("mcp__intercom__intercom", args);
  }

  shell(command) {
    this.call("Bash", { command });
  }

  read(file_path) {
    this.call("Read", { file_path });
  }

  write(file_path, content) {
    this.call("Write", { file_path, content });
  }

  edit(file_path, old_string, new_string) {
    this.call("Edit", { file_path, old_string, new_string });
  }

  call(name, args) {
    const delta = { type: "input_json_delta", partial_json: JSON.stringify(args) };
    this.#answer({ type: "tool_use", id: `toolu_${++lastId}`, name, input: {} }, delta, "tool_use");
  }

  #answer(content_block, delta, stop_reason) {
    const usage = { input_tokens: 60, cache_read_input_tokens: 40, output_tokens: 5 };
    const message = { id: `msg_${++lastId}`, role: "assistant", model: this.body.model, content: [], usage };
    const events = [
      { type: "message_start", message },
      { type: "content_block_start", index: 0, content_block },
      { type: "content_block_delta", index: 0, delta },
      { type: "content_block_stop", index: 0 },
      { type: "message_delta", delta: { stop_reason }, usage },
      { type: "message_stop" },
    ];
    this.response.writeHead(200, { "content-type": "text/event-stream" });
    this.response.end(events.map((event) => `event: ${event.type}\ndata: ${JSON.stringify(event)}\n\n`).join(""));
  }
}

export class OpenCodeTurn extends Turn {
  write(filePath, content) {
    this.calls(["write", { filePath, content }]);
  }

  edit(filePath, oldString, newString) {
    this.calls(["edit", { filePath, oldString, newString }]);
  }

  work() {
    this.shell("true");
  }

  shell(command) {
    this.calls(["bash", { command, description: "Work" }]);
  }
}

export class OpenCode2Turn extends OpenCodeTurn {
  write(path, content) {
    this.calls(["write", { path, content }]);
  }

  edit(path, oldString, newString) {
    this.calls(["edit", { path, oldString, newString }]);
  }

  shell(command) {
    this.calls(["shell", { command }]);
  }
}

/** A model on 127.0.0.1. A request without tools, as for a conversation's title, is answered at once. */
export async function serveModel(world, Dialect) {
  const model = new Model(Dialect.name);
  const server = createServer(async (request, response) => {
    const text = Buffer.concat(await request.toArray().catch(() => [])).toString();
    if (!text) return response.writeHead(404).end();
    const turn = new Dialect(JSON.parse(text), response);
    if (turn.body.tools?.length) model.receive(turn);
    else turn.say("A title");
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  world.onClose(() => {
    server.closeAllConnections();
    server.close();
  });
  return Object.assign(model, { url: `http://127.0.0.1:${server.address().port}` });
}
