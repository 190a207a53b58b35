import type { Client } from "../client/client.ts";
import type { Harness } from "./harness.ts";

/** Tells the broker of each open ask that the model cannot answer, for a reason that the session's state does not show. */
export class Excuses {
  private readonly told = new Map<string, string>();
  private connection = 0;

  constructor(
    private readonly client: Client,
    private readonly harness: Pick<Harness, "hasTool" | "excuseFor">,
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
    for (const [key, ask] of client.openAsks) {
      const reason = harness.hasTool() ? harness.excuseFor(ask) : "its model does not have the intercom tool";
      if (reason === told.get(key)) continue;
      if (reason === undefined) told.delete(key);
      else told.set(key, reason);
      client.tell("stall", { key, reason });
    }
  }
}
