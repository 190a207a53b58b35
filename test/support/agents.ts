import { Client } from "../../client/client.ts";
import { loadSettings } from "../../client/config.ts";
import { Conversation } from "../../conversation/conversation.ts";
import { resultOf } from "../../conversation/tool/call.ts";
import { intercom } from "../../conversation/tool/intercom.ts";
import { Core, streamPair } from "./core.ts";
import { profile } from "./raw-client.ts";

/** The least that a harness can be: a real conversation and client on the broker's core, with the test as its model. */
export class Agent {
  transcript = new Set();
  warnings = [];
  /** Why its model cannot answer. */
  obstacle;
  #onWrote = new Set();
  #hasTyped = false;

  constructor(core, name, config) {
    this.name = name;
    const settings = loadSettings({ PI_CODING_AGENT_DIR: core.dir });
    Object.assign(settings.config, config);
    this.client = new Client({
      settings,
      id: name,
      profile: profile(name, { isAgent: true }),
      keepAlive: true,
      dial: async () => {
        const [brokerEnd, clientEnd] = streamPair();
        core.broker.accept(brokerEnd);
        return clientEnd;
      },
      events: {
        mail: (mail) => this.conversation.receive(mail),
        withdrawn: (key, state) => this.conversation.withdraw(key, state),
        changed: () => this.conversation.obstacles.review(),
      },
    });
    this.conversation = new Conversation(this.client, {
      settings: () => settings,
      hasTool: () => true,
      holds: (key) => this.transcript.has(key),
      obstacleTo: () => this.obstacle,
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
      changed: () => undefined,
    });
  }

  /** The user starts a run. Returns the mail that goes with the prompt. */
  prompt() {
    this.conversation.guard.userSpoke();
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

  end() {
    this.conversation.runEnded("finished");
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

  #show(batch, role) {
    const text = batch.length > 0 ? this.conversation.present(batch, role) : "";
    this.#record(batch.map(({ key }) => key));
    this.conversation.nextStep();
    this.#hasTyped = false;
    return { batch, text };
  }

  #record(keys) {
    for (const key of keys) this.transcript.add(key);
    this.conversation.recorded(keys, () => true);
  }
}

/** Several agents on one core. */
export class Group {
  constructor(core, names, config) {
    this.all = names.map((name) => new Agent(core, name, config));
    for (const agent of this.all) this[agent.name] = agent;
  }

  /** Resolves once all that has been said has arrived, and all that it caused. */
  async settle() {
    for (let round = 0; round < 3; round++) await Promise.all(this.all.map(({ client }) => client.call("list", {})));
  }

  close() {
    for (const { conversation } of this.all) conversation.waits.close();
    return Promise.all(this.all.map(({ client }) => client.close()));
  }
}

/** Runs `play` with a fresh broker and group. */
export async function withGroup(names, config, play) {
  const core = new Core().start();
  const group = new Group(core, names, config);
  try {
    await group.settle();
    return await play(group, core);
  } finally {
    await group.close();
    core.close();
  }
}
