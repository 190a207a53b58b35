import { Agent } from "./agent.ts";
import { Core } from "./core.ts";

/** Several agents on one core. */
export class Group {
  constructor(core, names, config) {
    this.all = names.map((name) => new Agent(core, name, config));
    for (const agent of this.all) this[agent.name] = agent;
    this.restart = (name) => {
      this[name] = new Agent(core, name, config, this[name].transcript);
      this.all[names.indexOf(name)] = this[name];
      return this[name];
    };
  }

  /** Resolves once all that has been said has arrived, and all that it caused. */
  async settle() {
    const trip = ({ client, isDead }) => isDead || client.call("list", {});
    for (let round = 0; round < 3; round++) await Promise.all(this.all.map(trip));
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
