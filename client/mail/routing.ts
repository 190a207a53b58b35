import { IntercomError } from "../../protocol/errors.ts";
import type { BrokerFrame } from "../../protocol/frames.ts";
import type { Calls } from "../connection/calls.ts";
import type { ClientEvents } from "../options.ts";
import type { Version1Gateway } from "../version1/gateway.ts";
import type { Outlooks } from "./outlooks.ts";
import type { PendingAsks } from "./pending-asks.ts";
import type { Receipts } from "./receipts.ts";
import type { Receiver } from "./receiver.ts";

interface Parts {
  calls: Calls;
  receipts: Receipts;
  pendingAsks: PendingAsks;
  receiver: Receiver;
  outlooks: Outlooks;
  gateway: Version1Gateway | undefined;
  events: Partial<ClientEvents>;
}

/** Hands a frame from the broker to the part of the client that it concerns. */
export function route(
  frame: BrokerFrame,
  { calls, receipts, pendingAsks, receiver, outlooks, gateway, events }: Parts,
): void {
  switch (frame.type) {
    case "response":
      calls.settle(frame);
      return;
    case "receipt":
      receipts.settle(frame.messageId, frame.state);
      if (frame.state === "expired") pendingAsks.fail(frame.messageId, askExpired());
      if (frame.state === "unconfirmed") pendingAsks.fail(frame.messageId, askUnconfirmed());
      return;
    case "stop":
      events.stop?.(frame.by, frame.leadId);
      return;
    case "close":
      events.close?.();
      return;
    case "ring":
      events.ring?.(frame);
      return;
    case "needs":
      receiver.needs = frame.needs;
      break;
    case "logged":
      events.logged?.(frame.entry);
      return;
    case "error":
      // A refused publish is its extension's affair, and nothing that the user could mend.
      if (frame.code !== "E_CHANNEL") events.problem?.(frame.error);
      return;
    case "files_changed":
    case "extension_owner":
    case "extension_message":
    case "extension_state":
    case "extension_state_result":
      events.news?.(frame);
      return;
    case "message": {
      const mail = receiver.receive(frame);
      if (mail && !pendingAsks.takeAnswer(mail)) events.mail?.(mail);
      break;
    }
    case "withdrawn":
      receiver.changeAsk(frame.key, undefined);
      if (!receiver.release(frame.key)) break;
      events.withdrawn?.(frame.key, frame.state);
      gateway?.sendReceipt(frame.key, frame.state);
      break;
    case "ask_changed":
      receiver.changeAsk(frame.key, frame.ask);
      break;
    case "tasks":
      receiver.tasks = frame.tasks;
      receiver.knowsTasks = true;
      break;
    case "tasks_changed":
      receiver.changeTasks(frame);
      break;
    case "ask_stalled":
      outlooks.receive([
        [frame.messageId, { stuck: frame.reason === undefined ? undefined : { excuse: frame.reason } }],
      ]);
      break;
    case "outlooks":
      outlooks.receive(frame.outlooks);
      break;
    case "ask_failed":
      pendingAsks.fail(frame.messageId, new IntercomError(frame.code, frame.reason));
      break;
    case "session_joined":
      receiver.notePresence(frame.session.id, true);
      events.news?.(frame);
      break;
    case "session_left":
      receiver.notePresence(frame.sessionId, frame.returning === true);
      events.news?.(frame);
      break;
    case "presence_update":
      events.news?.(frame);
      break;
  }
  events.changed?.();
}

function askExpired(): IntercomError {
  return new IntercomError("E_ASK_TIMEOUT", "The ask expired unread. Ask again once that session reads its mail.");
}

function askUnconfirmed(): IntercomError {
  return new IntercomError("E_LINK_DOWN", "No word of the ask has come from the other machine. It may have been read.");
}
