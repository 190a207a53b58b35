import type { Client } from "../client/client.ts";
import type { Envelope } from "../protocol/messages.ts";
import type { Harness } from "./harness.ts";
import type { Inbox } from "./mail/inbox.ts";
import type { Mail } from "./mail/mail.ts";
import type { Waits } from "./waits.ts";

/** Keeps those who wait on this session told of why its model cannot answer them. */
export class Obstacles {
  private readonly told = new Map<string, string>();
  private connection = 0;

  constructor(
    private readonly client: Client,
    private readonly harness: Pick<Harness, "hasTool" | "obstacleTo" | "isIdle" | "failure">,
    private readonly inbox: Inbox<Mail>,
    private readonly waits: Waits,
  ) {}

  /** Call whenever the open asks, or what the harness would say of them, may have changed. */
  review(): void {
    const { client, told } = this;
    if (!client.connected) return;
    // The broker forgets these with the connection.
    for (const key of told.keys()) {
      if (this.connection !== client.connections || !client.openAsks.has(key)) told.delete(key);
    }
    this.connection = client.connections;
    for (const [key, ask] of client.openAsks) {
      const reason = this.obstacleTo(ask);
      if (reason === told.get(key)) continue;
      if (reason === undefined) told.delete(key);
      else told.set(key, reason);
      client.tell("stall", { key, reason });
    }
  }

  private obstacleTo(ask: Envelope): string | undefined {
    const { harness, inbox } = this;
    const lack = harness.hasTool() ? undefined : "its model does not have the intercom tool";
    if (!harness.isIdle() || inbox.willWake) return harness.obstacleTo(ask) ?? lack;
    if (inbox.stopped) return "its user has stopped it";
    const fault = harness.failure() ?? harness.obstacleTo(ask) ?? lack;
    // An ask that is still unread waits for the user, who has chosen that mail shall not wake the model.
    if (fault || inbox.has(ask.key)) return fault;
    return this.awaitsHelpSince(ask.message.timestamp) ? undefined : "it has gone idle without answering";
  }

  /** A model may well end its run while another finds out the answer for it. */
  private awaitsHelpSince(time: number): boolean {
    const { client, waits } = this;
    return (
      client.givenTasks.some(({ at }) => at >= time) ||
      waits.questions.some(({ message }) => message.timestamp >= time && waits.expects(message.id))
    );
  }
}
