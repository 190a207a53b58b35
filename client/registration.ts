import type { IntercomError } from "../protocol/errors.ts";
import { type BrokerFrames, type ClientFrame, FEATURES, MAILBOX_FEATURE } from "../protocol/frames.ts";
import type { Profile } from "../protocol/schemas/session.ts";
import { isMissing } from "../util/directories.ts";
import type { Calls } from "./connection/calls.ts";
import { Replacement } from "./connection/replacement.ts";
import type { Outlooks } from "./mail/outlooks.ts";
import type { PendingAsks } from "./mail/pending-asks.ts";
import type { Receiver } from "./mail/receiver.ts";
import type { ClientOptions } from "./options.ts";
import type { Version1Fallback } from "./version1/fallback.ts";

/** The parts of a client that outlast a connection, and must be brought into step with each new one. */
export interface RegistrationParts {
  calls: Calls;
  outlooks: Outlooks;
  pendingAsks: PendingAsks;
  receiver: Receiver;
  version1: Version1Fallback;
  write(frame: ClientFrame | Buffer): void;
  renewSubscriptions(): void;
}

/** The handshake: what a client says on each connection, and what follows when the broker accepts it or is lost. */
export class Registration {
  id: string;
  /** Those of the broker that it last connected to. */
  features: string[] = [];
  /** Why the broker cannot be reached, while it cannot. */
  failure: IntercomError | undefined;
  /** How many times it has registered. */
  count = 0;
  /** Aborted when `failure` is set or the client closes. After a failure, it is replaced once a broker is reached again. */
  reach = new AbortController();
  readonly replacement: Replacement;
  private readonly instance = crypto.randomUUID();
  private greetedAs: Profile | undefined;

  constructor(
    private readonly options: ClientOptions,
    private readonly parts: RegistrationParts,
  ) {
    this.id = options.id ?? crypto.randomUUID();
    this.replacement = new Replacement(options.settings);
  }

  hello(profile: Profile, scope: string | undefined): ClientFrame {
    const { settings, observer } = this.options;
    const { calls, pendingAsks, receiver, version1 } = this.parts;
    this.greetedAs = profile;
    return {
      type: "register",
      session: profile,
      sessionId: version1.idToAskFor,
      scopeId: scope,
      features: FEATURES,
      instance: this.instance,
      observer,
      waiting: pendingAsks.claims.filter(({ id }) => version1.isTracked(id)),
      unconfirmed: calls.unconfirmed,
      holding: receiver.holding,
      historyDays: settings.config.historyDays,
      login: settings.login,
      lacksFolder: isMissing(profile.cwd) || undefined,
    };
  }

  up(greeting: BrokerFrames["registered"], profile: Profile): void {
    const { sessionId, features = [], openAsks = [], refused = [], problems = [] } = greeting;
    const { calls, receiver, version1, write, renewSubscriptions } = this.parts;
    const { events } = this.options;
    this.id = sessionId;
    this.features = features;
    if (this.failure) this.reach = new AbortController();
    this.failure = undefined;
    this.count++;
    if (features.includes(MAILBOX_FEATURE)) {
      version1.joinedAs(sessionId);
      receiver.resync([...openAsks, ...version1.untracked], greeting.journal);
      this.replacement.connectedTo({ version: greeting.version ?? "1.0.0", builtAt: greeting.builtAt });
    } else version1.begin(features);
    // Presence that changed during the handshake was not in the greeting.
    if (profile !== this.greetedAs) write({ type: "presence", ...profile });
    const { gateway } = version1;
    calls.resume(refused, (request, bytes) => (gateway ? gateway.request(request) : write(bytes)));
    renewSubscriptions();
    for (const problem of problems) events.problem?.(problem);
    events.connection?.(features);
    events.changed?.();
  }

  down(error: IntercomError | undefined): void {
    const { calls, outlooks, receiver, version1 } = this.parts;
    const { events, insistOnId, id: wantedId, spareId } = this.options;
    calls.suspend();
    outlooks.forget();
    receiver.knowsTasks = false;
    version1.end();
    events.connection?.(undefined);
    if (error?.code === "E_SESSION_HELD" && !insistOnId) {
      const held = this.id;
      this.id = (held === wantedId && spareId) || crypto.randomUUID();
      version1.ownId = this.id;
      events.warning?.(`Another session holds the id ${held} (${error.code}), so this one is ${this.id}.`);
    } else if (error) {
      this.failure = error;
      calls.failUnsent(error);
      this.reach.abort(error);
      events.warning?.(error.message);
    }
    events.changed?.();
  }
}
