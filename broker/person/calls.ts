import { basename } from "node:path";
import type { Call, CallOutcome } from "../../protocol/person.ts";
import type { Config } from "../../system/config.ts";
import { projectOf } from "../../system/project.ts";
import { oneLine } from "../../util/text.ts";
import type { Clock } from "../clock.ts";
import type { Member, Scope } from "../sessions/members.ts";
import type { NotifyCommand } from "./notify-command.ts";

const TITLE_CHARS = 100;
const TEXT_CHARS = 400;
/** How long a session has to say whether it has rung, before the next is tried. */
const RING_MS = 5000;

export interface Means {
  /** Read for each call, so that a change to the file needs no restart. */
  config(): Pick<Config, "notifyTerminal" | "notifyCommand">;
  command: Pick<NotifyCommand, "run" | "isBusy">;
}

export interface Origin {
  scope: Scope;
  /** The session whose terminal is tried first. */
  nearest?: Member | undefined;
  /** Another machine has run its own command for this. */
  wasPushed?: boolean | undefined;
}

/** Reaches the person: one terminal rings, and their command is run. */
export class Calls {
  /** By the id of each `ring` frame that has had no response. */
  private readonly ringing = new Map<string, (hasRung: boolean) => void>();

  constructor(
    private readonly means: Means,
    private readonly clock: Clock,
  ) {}

  /** The project's name is put before the title. Never rejects. */
  async make(draft: Call, origin: Origin): Promise<CallOutcome> {
    const title = oneLine(`${basename(draft.project) || "pi-intercom"}: ${draft.title}`, TITLE_CHARS);
    const call = { ...draft, title, text: oneLine(draft.text, TEXT_CHARS) };
    const { notifyTerminal, notifyCommand } = this.means.config();
    const [fault, rung] = await Promise.all([
      notifyCommand && !origin.wasPushed ? this.means.command.run(notifyCommand, call) : undefined,
      notifyTerminal ? this.ringOne(call, origin) : undefined,
    ]);
    return { fault, rangAt: rung?.ref };
  }

  rang(callId: string, hasRung: boolean): void {
    this.ringing.get(callId)?.(hasRung);
  }

  private async ringOne(call: Call, { scope, nearest }: Origin): Promise<Member | undefined> {
    const rank = (member: Member): number =>
      member === nearest ? 0 : projectOf(member.session) === call.project ? 1 : 2;
    const agents = scope.connected.filter(({ session }) => session.isAgent && !session.subagent);
    for (const member of agents.sort((a, b) => rank(a) - rank(b))) if (await this.ring(member, call)) return member;
    return undefined;
  }

  private ring({ outlet, suspendedAt }: Member, { title, text }: Call): Promise<boolean> | false {
    if (!outlet?.knowsPerson || outlet.connection.congested || suspendedAt !== undefined) return false;
    const callId = crypto.randomUUID();
    outlet.notify({ type: "ring", callId, title, text });
    return new Promise((resolve) => {
      const cancel = this.clock.after(RING_MS, () => this.rang(callId, false));
      this.ringing.set(callId, (hasRung) => {
        cancel();
        this.ringing.delete(callId);
        resolve(hasRung);
      });
    });
  }
}
