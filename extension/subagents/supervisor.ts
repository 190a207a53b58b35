import { setTimeout as sleep } from "node:timers/promises";
import type { Client } from "../../client/client.ts";
import { ambiguous } from "../../protocol/addresses.ts";
import { IntercomError } from "../../protocol/errors.ts";
import { TIMING } from "../../protocol/limits.ts";
import { explicitName, hasFallbackName } from "../../protocol/names.ts";
import type { Session } from "../../protocol/schemas/session.ts";
import { folded } from "../../util/folded.ts";
import { lineage } from "./ancestry.ts";
import type { Child } from "./child-env.ts";

const RETRY_MS = 100;

/** Finds the session that started this child as soon as it can, and from then on knows it by id, whatever its name. */
export class Supervisor {
  /** Settles after the first search, so that the child's first message can already say whose child it is. */
  readonly firstLook: Promise<unknown>;
  private readonly ancestors = lineage();
  private id: string | undefined;

  constructor(
    private readonly client: Client,
    readonly child: Child,
    private readonly ended: AbortSignal,
  ) {
    // A failure now is reported when the child first needs its supervisor, by a second search.
    this.firstLook = this.look().catch(() => undefined);
    this.firstLook.then(() => this.find(undefined, false)).catch(() => undefined);
  }

  /** The supervisor's id. One that is still starting is waited for, briefly. */
  async find(signal: AbortSignal | undefined, keepAlive = true): Promise<string> {
    for (const deadline = Date.now() + TIMING.graceMs; Date.now() < deadline; ) {
      const id = this.id ?? (await this.look());
      if (id) return id;
      if (signal?.aborted || this.ended.aborted) throw new IntercomError("E_CANCELLED", "The call was cancelled.");
      await sleep(RETRY_MS, undefined, { ref: keepAlive });
    }
    throw new IntercomError(
      "E_TARGET_NOT_FOUND",
      `Your supervisor "${this.child.target}" is not connected. Carry on as best you can, and put the question in your final result.`,
    );
  }

  /** A supervisor that has restarted is another session in the same seat, which should know its child as well. */
  reached({ id }: Pick<Session, "id">): void {
    if (!this.is({ id })) this.client.update({ subagent: { ...this.child.run, supervisorId: id } });
  }

  is({ id }: Pick<Session, "id">): boolean {
    return id === this.client.profile.subagent?.supervisorId;
  }

  private async look(): Promise<string | undefined> {
    const { client, child } = this;
    const [sessions, ancestors] = await Promise.all([
      client.call("list", { far: child.target.includes("@") }),
      this.ancestors,
    ]);
    const others = sessions.filter(({ id }) => id !== client.id);
    const found = this.id ? undefined : (pickSupervisor(child, others, ancestors) ?? (await this.behindDownLink()));
    if (found && !this.id) {
      this.id = found.id;
      this.reached(found);
    }
    return this.id;
  }

  /** A supervisor on a machine that is out of reach is not listed, but mail waits for it. */
  private async behindDownLink(): Promise<Session | undefined> {
    const { client, child } = this;
    if (!child.target.includes("@")) return undefined;
    const links = await client.call("links", {}).catch(() => []);
    const { session } = (await client.call("peek", { to: child.target }).catch(() => undefined)) ?? {};
    const isDown = links.some(({ machines }) => machines.some(({ name, fault }) => name === session?.machine && fault));
    return isDown ? session : undefined;
  }
}

/** Undefined if nobody fits yet. Throws if several do and `ancestors` (pids, nearest first) cannot tell them apart. */
export function pickSupervisor(child: Child, sessions: Session[], ancestors: number[]): Session | undefined {
  const { target, supervisorSessionId: sessionId } = child;
  const isAncestor = ({ pid }: Session): boolean => ancestors.includes(pid);
  const answersToTarget = (session: Session): boolean =>
    session.id === target ||
    folded(session.name) === folded(target) ||
    hasFallbackName(session, target, [18]) ||
    // Sessions started in the same minute share the short fallback name, so a named one needs a second witness.
    (hasFallbackName(session, target, [8]) && (!explicitName(session) || isAncestor(session)));

  let matches = sessions.filter(answersToTarget);
  // As in any address, a name of this machine's own comes before `name@machine`.
  if (matches.some(({ machine }) => !machine)) matches = matches.filter(({ machine }) => !machine);
  if (sessionId) {
    // A supervisor on a version 1 client has an id of the broker's making, so only ancestry can vouch for its name.
    const byId = sessions.filter(({ id, piSessionId }) => id === sessionId || piSessionId === sessionId);
    matches = byId.length > 0 ? byId : matches.filter((session) => !session.piSessionId && isAncestor(session));
  }
  if (matches.length <= 1) return matches[0];

  // A child that was put in the background has lost its ancestors, but not their environment.
  const launcher = matches.find(({ id }) => id === child.launcherId);
  if (launcher) return launcher;
  const nearest = ancestors.find((pid) => matches.some((session) => session.pid === pid));
  const [only, another] = matches.filter(({ pid }) => pid === nearest);
  if (only && !another) return only;
  throw ambiguous(
    { to: target },
    matches.map((session) => ({ session })),
  );
}
