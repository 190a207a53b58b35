import type { Outlook } from "../../protocol/outlook.ts";
import type { Params } from "../../protocol/requests.ts";

/** What the broker has said of the things that this client waits for. Of any other, nothing is known. */
export class Outlooks {
  /** By the id of an ask or a task, or the one that `follow` gave. */
  private readonly known = new Map<string, Outlook>();
  private readonly followed = new Map<string, string>();
  private readonly listeners = new Map<string, (outlook: Outlook) => void>();

  constructor(private readonly tellBroker: (params: Params<"follow_sessions">) => void) {}

  of(id: string): Outlook {
    return this.known.get(id) ?? {};
  }

  /** Calls `listener` with each new outlook of an ask. Returns a function that stops. */
  listen(id: string, listener: (outlook: Outlook) => void): () => void {
    this.listeners.set(id, listener);
    return () => this.listeners.delete(id);
  }

  /** Has the broker push a session's outlook. Each call gets a new `id`, so that no earlier word passes for news. */
  follow(sessionId: string, listener?: (outlook: Outlook) => void): { id: string; stop(): void } {
    const id = crypto.randomUUID();
    const sayWhich = (): void =>
      this.tellBroker({ sessions: [...this.followed].map(([id, sessionId]) => ({ id, sessionId })) });
    this.followed.set(id, sessionId);
    if (listener) this.listen(id, listener);
    sayWhich();
    return {
      id,
      stop: () => {
        this.listeners.delete(id);
        if (this.followed.delete(id)) sayWhich();
      },
    };
  }

  receive(changes: [string, Outlook][]): void {
    for (const [id, outlook] of changes) {
      if (outlook.stuck || outlook.state) this.known.set(id, outlook);
      else this.known.delete(id);
    }
    for (const [id, outlook] of changes) this.listeners.get(id)?.(outlook);
  }

  /** The connection has been lost. The next broker says it all again. */
  forget(): void {
    this.known.clear();
  }
}
