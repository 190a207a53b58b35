import { Client } from "../../client/client.ts";
import { Conversation } from "../../conversation/conversation.ts";
import { resultOf } from "../../conversation/tool/call.ts";
import { intercom } from "../../conversation/tool/intercom.ts";
import { loadSettings } from "../../system/config.ts";
import { oncePerTurn } from "../../util/once-per-turn.ts";
import { profile } from "./raw-client.ts";

/** The least that a harness can be: a real conversation and client on the broker's core, with the test as its model. */
export class Agent {
  warnings = [];
  hasTerminal = true;
  /** The titles of the calls that its terminal has rung for. */
  rings = [];
  /** Why its model cannot answer an ask. */
  excuse;
  /** What it reports as a harness, from which its state is made. */
  facts = { run: "resting" };
  #streams = [];
  #onWrote = new Set();
  #hasTyped = false;

  /** Without a `core` it uses the real broker of its environment. `transcript` holds the keys of what it has read. */
  constructor(core, name, config, transcript = new Set(), id = name) {
    Object.assign(this, { name, transcript });
    const settings = loadSettings(core && { PI_CODING_AGENT_DIR: core.dir });
    Object.assign(settings.config, config);
    this.client = new Client({
      settings,
      id,
      profile: profile(name, { isAgent: true, hasPerson: true }),
      keepAlive: true,
      dial: core && (async () => this.#dial(core)),
      events: {
        mail: (mail) => this.conversation.receive(mail),
        withdrawn: (key, state) => this.conversation.withdraw(key, state),
        changed: () => this.conversation.review(),
        ring: ({ callId, title }) => {
          if (this.hasTerminal) this.rings.push(title);
          this.client.tell("rang", { callId, hasRung: this.hasTerminal });
        },
      },
    });
    this.conversation = new Conversation(this.client, {
      settings: () => settings,
      hasTool: () => true,
      holds: (key) => this.transcript.has(key),
      facts: () => this.facts,
      excuseFor: () => this.excuse,
      within: [],
      watchUser: (onWrote) => {
        this.#onWrote.add(onWrote);
        if (this.#hasTyped) queueMicrotask(onWrote);
        return () => this.#onWrote.delete(onWrote);
      },
      ready: () => undefined,
      approve: async () => undefined,
      record: () => undefined,
      warn: (text) => this.warnings.push(text),
      changed: oncePerTurn(() => this.conversation.review()),
    });
    this.conversation.review();
  }

  /** The user starts a run. Returns the mail that goes with the prompt. */
  prompt() {
    this.conversation.prompted();
    return this.#show(this.conversation.inbox.atPrompt(), "accompanies");
  }

  /** Starts a run if there is mail that wakes, and returns that mail. */
  wake() {
    const { inbox } = this.conversation;
    return inbox.atRest() === "wake" ? this.#show(inbox.atPrompt(), "starts") : undefined;
  }

  /** Between two model calls. Returns the mail that joins the run, or that keeps it from ending. */
  gap(continues = true) {
    return this.#show(this.conversation.inbox.atGap(continues), continues ? "joins" : "prolongs");
  }

  /** Reports that some facts have changed, as when a tool begins or a dialog opens. */
  report(facts) {
    Object.assign(this.facts, facts);
    this.conversation.review();
  }

  /** The outcome "limited" is a failure for a usage limit, which ends in `resetsInMs`. */
  end(given = "finished", resetsInMs = 60_000) {
    const limit = given === "limited" ? { resetsAt: Date.now() + resetsInMs } : undefined;
    const outcome = limit ? "failed" : given;
    const failure = outcome === "failed" ? { cause: "error", error: limit ? "Slow down" : "No credit" } : undefined;
    this.facts = { run: "resting", failure, limit };
    this.conversation.runEnded(outcome);
    this.conversation.review();
  }

  /** As if its process had been killed: nothing more leaves it, not even a farewell. */
  async kill() {
    this.isDead = true;
    for (const end of this.#streams) end.destroy();
    this.conversation.waits.close();
    await this.client.close();
    await new Promise(setImmediate);
  }

  type() {
    this.#hasTyped = true;
    for (const onWrote of this.#onWrote) onWrote();
  }

  async call(args, signal) {
    const { conversation } = this;
    const result = await resultOf(conversation, () => intercom({ conversation, signal }, args));
    this.#record(result.details.mailKeys ?? []);
    return { ...result, code: result.details.error?.code };
  }

  #dial(core) {
    this.#streams = core.open();
    return this.#streams[1];
  }

  #show(batch, role) {
    if (this.facts.run !== "running") this.conversation.runBegan();
    this.facts = { run: "running" };
    const text = batch.length > 0 ? this.conversation.present(batch, role) : "";
    this.#record(batch.map(({ key }) => key));
    this.conversation.nextStep();
    this.conversation.review();
    this.#hasTyped = false;
    return { batch, text };
  }

  #record(keys) {
    for (const key of keys) this.transcript.add(key);
    this.conversation.recorded(keys, () => true);
  }
}
