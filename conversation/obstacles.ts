import type { Client } from "../client/client.ts";
import type { Harness } from "./harness.ts";

/** Keeps those who wait on this session told of why its model cannot answer them. */
export class Obstacles {
  private readonly told = new Map<string, string>();
  private connection = 0;

  constructor(
    private readonly client: Client,
    private readonly harness: Pick<Harness, "hasTool" | "obstacleTo">,
  ) {}

  /** Call whenever the open asks, or what the harness would say of them, may have changed. */
  review(): void {
    const { client, harness, told } = this;
    if (!client.connected) return;
    // The broker forgets these with the connection.
    for (const key of told.keys()) {
      if (this.connection !== client.connections || !client.openAsks.has(key)) told.delete(key);
    }
    this.connection = client.connections;
    if (client.openAsks.size === 0) return;

    const lack = harness.hasTool() ? undefined : "its model does not have the intercom tool";
    for (const [key, ask] of client.openAsks) {
      const reason = harness.obstacleTo(ask) ?? lack;
      if (reason === told.get(key)) continue;
      if (reason === undefined) told.delete(key);
      else told.set(key, reason);
      client.tell("stall", { key, reason });
    }
  }
}
