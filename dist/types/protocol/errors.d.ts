/** Stable reasons for failure. docs/errors.md says what each means. */
export type ErrorCode = "E_AMBIGUOUS_TARGET" | "E_ASK_TIMEOUT" | "E_ATTACHMENT" | "E_BROKER_UNAVAILABLE" | "E_CANCELLED" | "E_CHANNEL" | "E_CLOSED" | "E_DECLINED" | "E_DISABLED" | "E_HANDOVER" | "E_INTERNAL" | "E_INVALID_ARGUMENT" | "E_INVALID_MESSAGE" | "E_LINK" | "E_LINK_DOWN" | "E_LOOP_GUARD" | "E_MAILBOX_FULL" | "E_MESSAGE_ID_REUSE" | "E_MESSAGE_NOT_FOUND" | "E_MESSAGE_TOO_LARGE" | "E_MUTUAL_ASK" | "E_NOT_ALLOWED" | "E_PANE" | "E_PROTOCOL" | "E_REFUSED" | "E_REPLY_TARGET" | "E_SELF_TARGET" | "E_SESSION_HELD" | "E_STORAGE" | "E_SUPERSEDE_TARGET" | "E_TARGET_DISCONNECTED" | "E_TARGET_NOT_FOUND" | "E_TARGET_UNABLE" | "E_TIMEOUT" | "E_TOO_MANY_ASKS" | "E_TOO_MANY_SESSIONS" | "E_TOO_MANY_TASKS" | "E_UNCONFIRMED" | "E_UNSUPPORTED";
/** Every failure that pi-intercom reports. Branch on `code`; `message` says what to do next. */
export declare class IntercomError extends Error {
    readonly name = "IntercomError";
    readonly code: ErrorCode;
    constructor(code: ErrorCode, message: string, options?: {
        cause?: unknown;
    });
}
export declare function messageOf(error: unknown): string;
export declare function asIntercomError(error: unknown, code?: ErrorCode): IntercomError;
/** The `code` of a system error, such as `ENOENT`. */
export declare function errnoOf(error: unknown): string | undefined;
