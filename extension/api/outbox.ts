import type { ExtensionAPI } from "@mariozechner/pi-coding-agent";
import * as v from "valibot";
import { addressOf } from "../../client/mail/fan-out.ts";
import {
  INTERCOM_OUTBOX_RESULT_EVENT,
  type IntercomOutboxRequest,
  type IntercomOutboxResult,
  type IntercomOutboxResultCode,
  type IntercomOutboxResultStatus,
} from "../../extension-api.ts";
import { errnoOf, messageOf } from "../../protocol/errors.ts";
import { displayName } from "../../protocol/names.ts";
import { parse } from "../../protocol/parse.ts";
import { Id } from "../../protocol/schemas/fields.ts";
import type { Session } from "../../protocol/schemas/session.ts";
import { folded } from "../../util/folded.ts";
import { oneLine, preview } from "../../util/text.ts";
import type { SessionParts } from "../parts.ts";

type Parts = Pick<SessionParts, "ctx" | "settings" | "client" | "conversation" | "ended" | "record">;

const STATUS: Record<IntercomOutboxResultCode, IntercomOutboxResultStatus> = {
  invalid_request: "rejected",
  duplicate_request: "rejected",
  user_cancelled: "rejected",
  confirmation_unavailable: "blocked",
  target_not_found: "blocked",
  target_ambiguous: "blocked",
  self_target: "blocked",
  session_unavailable: "failed",
  session_ended: "failed",
  delivery_failed: "failed",
};

const RESULT_TYPE = "intercom_outbox_result";

const Text = v.pipe(v.string(), v.regex(/\S/, "must not be blank"));
const Trimmed = v.pipe(Text, v.trim());
const Request = v.object({
  version: v.literal(1),
  requestId: Id,
  extensionId: Trimmed,
  extensionName: Trimmed,
  to: Trimmed,
  message: Text,
});

class Refusal extends Error {
  constructor(
    readonly code: IntercomOutboxResultCode,
    detail: string,
  ) {
    super(detail);
  }
}

/** Sends messages as this session for other extensions. Each request gets exactly one result. */
export class Outbox {
  private readonly usedIds = new Set<string>();
  /** For each request that has no result yet, the function that gives it one. */
  private readonly open = new Set<(refusal?: Refusal) => void>();

  constructor(
    private readonly pi: ExtensionAPI,
    private readonly session: () => Parts | undefined,
  ) {}

  async request(payload: unknown): Promise<void> {
    if (!v.is(v.object({ requestId: Text }), payload)) return;
    let request: IntercomOutboxRequest | undefined;
    const messageId = this.messageIdFor(payload.requestId);
    const finish = (refusal?: Refusal): void => {
      if (this.open.delete(finish)) this.report(payload.requestId, messageId, request, refusal);
    };
    this.open.add(finish);
    try {
      request = parse(Request, payload, "E_INVALID_ARGUMENT", "request");
      await this.send(request, messageId);
      finish();
    } catch (error) {
      finish(
        error instanceof Refusal
          ? error
          : new Refusal(request ? "delivery_failed" : "invalid_request", messageOf(error)),
      );
    }
  }

  /** Call while the session can still emit. */
  close(): void {
    for (const finish of this.open)
      finish(new Refusal("session_ended", "The session ended before the message was confirmed."));
  }

  /** An id can be used again after a reload. The broker would take that for a resend, and deliver nothing. */
  private messageIdFor(requestId: string): string {
    const Earlier = v.object({
      customType: v.literal(RESULT_TYPE),
      data: v.object({ messageId: v.literal(requestId) }),
    });
    const wasUsed = this.session()
      ?.ctx.sessionManager.getEntries()
      .some((entry) => entry.type === "custom" && v.is(Earlier, entry));
    return wasUsed ? crypto.randomUUID() : requestId;
  }

  private async send(
    { requestId, extensionId, extensionName, to, message }: IntercomOutboxRequest,
    id: string,
  ): Promise<void> {
    if (this.usedIds.has(requestId))
      throw new Refusal("duplicate_request", "That requestId has been used. Use a new one.");
    this.usedIds.add(requestId);
    const session = this.session();
    if (!session) throw new Refusal("session_unavailable", "No session has started. Send after session_start.");
    const { client, conversation, ctx, ended } = session;
    const live = await client.call("list", {}).catch((error: unknown) => {
      throw new Refusal("session_unavailable", messageOf(error));
    });
    const target = targetAmong(live, to, client.id);
    const provenance = { type: "extension_outbox", extensionId, extensionName, requestId };
    const draft = { id, content: { text: message }, provenance };

    if (session.settings.config.confirmSend && !ctx.hasUI) {
      throw new Refusal("confirmation_unavailable", '"confirmSend" is on, and this session has nobody to ask.');
    }
    const whom = `${displayName(target)}, for the extension ${oneLine(extensionName, 60)} (${oneLine(extensionId, 60)})`;
    await conversation.harness.approve(whom, draft, ended).catch((error: unknown) => {
      throw new Refusal(
        errnoOf(error) === "E_DECLINED" ? "user_cancelled" : "confirmation_unavailable",
        messageOf(error),
      );
    });
    await conversation.outgoing.send(addressOf(target), draft);
  }

  private report(
    requestId: string,
    messageId: string,
    request: IntercomOutboxRequest | undefined,
    refusal: Refusal | undefined,
  ): void {
    const result: IntercomOutboxResult = {
      version: 1,
      requestId,
      ...(refusal ? { status: STATUS[refusal.code], code: refusal.code, detail: refusal.message } : { status: "sent" }),
      ...(request && { extensionId: request.extensionId, extensionName: request.extensionName }),
      ...((!refusal || refusal.code === "delivery_failed") && { messageId }),
    };
    this.session()?.record(RESULT_TYPE, {
      ...result,
      to: request?.to,
      message: request && { text: request.message },
    });
    try {
      this.pi.events.emit(INTERCOM_OUTBOX_RESULT_EVENT, result);
    } catch {
      // The session was disposed of without a word, and its listeners with it.
    }
  }
}

function targetAmong(live: Session[], to: string, selfId: string): Session {
  const rules = [
    ({ id }: Session) => id === to,
    ({ name }: Session) => folded(name) === folded(to),
    ({ id }: Session) => id.startsWith(to),
  ];
  const [only, another] = rules.map((rule) => live.filter(rule)).find((matches) => matches.length > 0) ?? [];
  if (!only) throw new Refusal("target_not_found", `No connected session matches "${preview(to)}".`);
  if (another) throw new Refusal("target_ambiguous", `Several sessions match "${preview(to)}". Use a whole id.`);
  if (only.id === selfId) throw new Refusal("self_target", `"${preview(to)}" is this session.`);
  return only;
}
