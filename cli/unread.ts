import type { ClientEvents } from "../client/options.ts";
import type { Envelope } from "../protocol/messages.ts";

/** The mail that a command has been handed and has not yet dealt with. */
export class Unread {
  /** By key, in order. */
  readonly mail = new Map<string, Envelope>();
  private onMail = (): void => undefined;

  readonly events: Pick<ClientEvents, "mail" | "withdrawn"> = {
    mail: (mail) => {
      this.mail.set(mail.key, mail);
      this.onMail();
    },
    withdrawn: (key) => this.mail.delete(key),
  };

  /** Resolves when more mail has come, or `signal` has aborted. */
  more(signal?: AbortSignal): Promise<void> {
    return new Promise((resolve) => {
      const end = (): void => {
        signal?.removeEventListener("abort", end);
        resolve();
      };
      this.onMail = end;
      signal?.addEventListener("abort", end);
    });
  }
}
