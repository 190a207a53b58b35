import { once } from "node:events";
import { readFileSync } from "node:fs";
import { until } from "./until.ts";

/** A real pi process in RPC mode. */
export class RpcSession {
  events = [];
  #lastId = 0;

  constructor(process, model) {
    this.process = process;
    this.model = model;
    let rest = "";
    process.child.stdout.on("data", (text) => {
      const lines = (rest + text).split("\n");
      rest = lines.pop();
      // Anything but JSON here would be an extension writing to pi's standard output, and fails the test.
      this.events.push(...lines.map((line) => JSON.parse(line)));
    });
  }

  write(command) {
    this.process.child.stdin.write(`${JSON.stringify(command)}\n`);
  }

  async command(type, fields = {}) {
    const id = `test-${++this.#lastId}`;
    this.write({ id, type, ...fields });
    const response = await this.event((event) => event.type === "response" && event.id === id);
    if (!response.success) throw new Error(`${type} failed: ${response.error}`);
    return response.data;
  }

  event(matches, from = 0) {
    return until(
      () => this.events.slice(from).find(matches),
      () => `${matches}\n${this.process.stderr}\n${JSON.stringify(this.events.slice(-4)).slice(0, 3000)}`,
    );
  }

  async refreshState() {
    const { sessionId, sessionFile } = await this.command("get_state");
    Object.assign(this, { id: sessionId, file: sessionFile });
  }

  /** Types a prompt and returns the model request that follows. */
  async prompt(message = "Go on.") {
    await this.command("prompt", { message });
    return this.model.next();
  }

  /** Lets the model end the run, and waits until it has. */
  async finish(turn, ...saying) {
    const from = this.events.length;
    turn.say(...saying);
    await this.event(({ type }) => type === "agent_end", from);
    await until(async () => !(await this.command("get_state")).isStreaming);
  }

  /** A whole run with one tool call. `text` is what the model was shown of the result. */
  async use(args, tool = "intercom") {
    (await this.prompt()).calls([tool, args]);
    return this.result();
  }

  /** Takes the model request that follows a tool call, and ends the run. */
  async result() {
    const turn = await this.model.next();
    await this.finish(turn);
    const { result, isError } = this.events.findLast(({ type }) => type === "tool_execution_end");
    return { text: turn.results.join("\n"), details: result.details, isError, turn };
  }

  /** Starts a run that stays inside a bash call until the returned function is called. */
  async beBusy(gate) {
    const from = this.events.length;
    (await this.prompt("Work.")).calls(["bash", { command: gate.command }]);
    await this.event(({ type }) => type === "tool_execution_start", from);
    return gate.open;
  }

  /** Runs a slash command and returns the notification that it shows. */
  async slash(message) {
    const from = this.events.length;
    await this.command("prompt", { message });
    return (await this.event(({ method }) => method === "notify", from)).message;
  }

  get notifications() {
    return this.events.filter(({ method }) => method === "notify").map(({ message }) => message);
  }

  get footer() {
    return this.events.findLast(({ method, statusKey }) => method === "setStatus" && statusKey === "intercom")
      ?.statusText;
  }

  footerShows(text) {
    return until(
      () => this.footer?.includes(text),
      () => `"${text}" in the footer, which is "${this.footer}"`,
    );
  }

  get entries() {
    return readFileSync(this.file, "utf8")
      .trimEnd()
      .split("\n")
      .map((line) => JSON.parse(line));
  }

  /** The mail in the saved transcript, one string for each batch. */
  get savedMail() {
    return this.entries.filter(({ customType }) => customType === "intercom_message").map(({ content }) => content);
  }

  async quit() {
    this.process.child.stdin.end();
    return (await this.process.done).code;
  }

  async kill() {
    this.process.child.kill("SIGKILL");
    await once(this.process.child, "exit");
  }
}
