import { IntercomError } from "../../protocol/errors.ts";
import type { ClientFrames } from "../../protocol/frames.ts";
import { displayName, machineSuffixOf } from "../../protocol/names.ts";
import { parse } from "../../protocol/parse.ts";
import { type Method, type Params, REQUESTS, type Results } from "../../protocol/requests.ts";
import type { Caller } from "../caller.ts";
import type { Hub } from "../hub.ts";
import { blockOn, endAsk, listAsks, noteExcuse } from "../mail/asks.ts";
import { searchHistory } from "../mail/history.ts";
import type { Member } from "../sessions/members.ts";
import { listOf, peekAt, rosterOf } from "../sessions/roster.ts";
import { endNamedTasks } from "../tasks/endings.ts";
import { tellOfTasks } from "../tasks/lists.ts";
import { attempt } from "./attempt.ts";
import { cancel } from "./cancel.ts";
import { statesOf, statusOf, wholeMessage } from "./inspect.ts";
import { lookup } from "./lookup.ts";
import { send } from "./send.ts";

type Handlers = { [M in Method]?: (hub: Hub, caller: Caller, params: Params<M>) => Results[M] | Promise<Results[M]> };

const HANDLERS: Handlers = {
  list: (hub, { scope }, { far }) =>
    far ? onceSettled(hub, () => listOf(hub, scope, true)) : listOf(hub, scope, false),
  peek: (hub, caller, address) => onceSettled(hub, () => peekAt(hub, caller.find(address))),
  stop: (hub, caller, { by, asLead, ...address }) =>
    onceSettled(hub, () => {
      const member = caller.find(address);
      if (asLead) requireWorker(caller.joined, member);
      const leadId = asLead ? caller.joined.session.id : undefined;
      hub.events.emit("stopping", member, by, leadId);
      if (member.session.canStop) member.outlet?.notify({ type: "stop", by, leadId });
      return peekAt(hub, member);
    }),
  send: sendOnceSettled,
  ask_person: sendOnceSettled,
  roster: (hub, { scope }, { all = false }) => onceSettled(hub, () => rosterOf(hub, scope, all)),
  message: (hub, { scope }, params) => wholeMessage(hub, scope, params),
  status: (hub, { scope }, { messageId }) => statusOf(hub, scope, messageId),
  states: (_, { scope }, { keys }) => statesOf(scope, keys),
  cancel: (hub, caller, { messageId }) => cancel(hub, caller.joined, messageId),
  lookup: (hub, caller, { messageId }) => lookup(hub, caller.joined, messageId),
  history: (hub, { scope, member }, params) => searchHistory(hub, scope, { ...params, participant: member }),
  asks: (hub, { scope }) => listAsks(hub, scope.all()),
  end_ask(hub, caller, { messageId, outcome }) {
    endAsk(hub, caller.joined, messageId, outcome);
    return null;
  },
  block(hub, caller, { messageIds, blocking }) {
    blockOn(hub, caller.joined, messageIds, blocking);
    return null;
  },
  stall(hub, caller, { key, reason }) {
    const mail = caller.joined.incoming.get(key);
    if (mail?.ask) noteExcuse(hub, mail, reason);
    return null;
  },
  end_tasks(hub, { scope, joined }, { from, ending, wholeWords }) {
    const sender = scope.byId(from);
    if (sender) endNamedTasks(hub, sender, joined, ending, { wholeWords });
    return null;
  },
  task: ({ ledger }, { scope, joined }, { messageId }) =>
    ledger.endedTasks.find(scope.id, joined.session.id, messageId) ?? null,
  last_words(hub, { joined }, { text }) {
    joined.lastWords = { text, at: hub.clock.now() };
    hub.events.emit("sessionChanged", joined, false);
    return null;
  },
  follow(_, caller, filter) {
    caller.scope.audience.followers.set(caller.outlet, filter);
    return null;
  },
  follow_sessions({ events }, { outlet }, { sessions }) {
    outlet.followed = sessions;
    events.emit("waitsAffected");
    return null;
  },
  watch(_, caller, { on }) {
    caller.outlet.isWatching = on;
    return null;
  },
  info: (hub) => ({
    ...hub.build,
    pid: process.pid,
    runtime: process.versions.bun ? `Bun ${process.versions.bun}` : `Node ${process.versions.node}`,
    sessions: hub.ledger.connectedCount,
    unread: [...hub.ledger.members()].reduce((sum, { unreadCount }) => sum + unreadCount, 0),
    problems: hub.store.problems(),
  }),
};

function requireWorker(lead: Member, member: Member): void {
  if (member.heldTasks.some((task) => task.lead === lead && task.isTakenUp)) return;
  const text = `${displayName(member.session)} is not at work on a task of yours, so only your user can stop it. To take back a task that it has not read, use "cancel".`;
  throw new IntercomError("E_NOT_ALLOWED", text);
}

function sendOnceSettled(hub: Hub, caller: Caller, params: Params<"send">): ReturnType<typeof send> {
  const sendNow = (): ReturnType<typeof send> => send(hub, caller.joined, params);
  return machineSuffixOf(params.to ?? "") ? onceSettled(hub, sendNow) : sendNow();
}

/** A command that has just started the broker would otherwise miss the sessions that an add-on is about to bring. */
function onceSettled<T>({ addOns }: Hub, work: () => T | Promise<T>): T | Promise<T> {
  const settling = addOns.find((addOn) => addOn.settling)?.settling;
  return settling ? settling.then(work) : work();
}

/** A request that fails gets an error response. It never costs the connection. */
export function request(hub: Hub, caller: Caller, frame: ClientFrames["request"]): void | Promise<void> {
  const { requestId, method, params } = frame;
  return attempt(
    () => {
      if (Object.hasOwn(REQUESTS, method)) return run(hub, caller, method as Method, params);
      throw new IntercomError("E_UNSUPPORTED", `This broker has no request "${method}". Update pi-intercom.`);
    },
    (result) => {
      // First, so that a client knows that its message is a task as soon as it knows that it is stored.
      if (caller.member) tellOfTasks(hub, caller.member);
      caller.outlet.notify({ type: "response", requestId, result });
    },
    ({ code, message }) => caller.outlet.notify({ type: "response", requestId, error: { code, message } }),
  );
}

function run<M extends Method>(hub: Hub, caller: Caller, method: M, params: unknown): unknown {
  const code = method === "send" ? "E_INVALID_MESSAGE" : "E_INVALID_ARGUMENT";
  const parsed = parse(REQUESTS[method], params, code, method);
  const handler: Handlers[M] = HANDLERS[method];
  if (handler) return handler(hub, caller, parsed);
  return hub.addOns.find(({ requests }) => requests?.[method])?.requests?.[method]?.(parsed, caller);
}
