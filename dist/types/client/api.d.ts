import type { State } from "../protocol/state.js";
export type { State };
export interface ConnectOptions {
    /** What others call this client. Mail for it waits for the same name in the same directory. */
    name?: string | undefined;
    /** The directory to show, and to read attachments from. Defaults to the process's. */
    cwd?: string | undefined;
}
export interface Session {
    id: string;
    name?: string | undefined;
    cwd: string;
    /** The top of its git repository, which all its worktrees share, or else its directory. */
    project?: string | undefined;
    branch?: string | undefined;
    model: string;
    pid: number;
    /** What it is doing. A script that does not say has none. */
    state?: State | undefined;
    /** These two say less than `state`, in words: "thinking", "tool:bash" or "idle"; and "waiting on api" or "stopped". */
    status?: string | undefined;
    holdup?: string | null | undefined;
    /** Set for a session on another machine, whose `id` and `name` then end in `@<machine>`. */
    machine?: string | undefined;
}
export interface Attachment {
    type: "file" | "snippet" | "context";
    name: string;
    content: string;
    language?: string | undefined;
    /** The file was not UTF-8, and this is what it was taken to be. It may be garbled. */
    guessedEncoding?: string | undefined;
}
/** A `file` without `content` is read from the path in `name`. */
export interface AttachmentInput extends Omit<Attachment, "content" | "guessedEncoding"> {
    content?: string | undefined;
}
export interface SendOptions {
    attachments?: AttachmentInput[] | undefined;
    /** A `task` is work whose ending you are told. A `result` ends a task that you were given. Without it, mail is `info`. */
    kind?: "task" | "result" | "info" | undefined;
    /** Start no turn: a pi session reads it with its next one. */
    noWake?: boolean | undefined;
}
export interface AskOptions {
    attachments?: AttachmentInput[] | undefined;
    timeoutMs?: number | undefined;
    signal?: AbortSignal | undefined;
    /** Ask the person at that session. No model is woken, and only an answer by hand counts. */
    human?: boolean | undefined;
}
export interface Sent {
    id: string;
    /**
     * `queued`: stored, but the recipient is away or has not confirmed within 2 s.
     * `unconfirmed`: it may have reached another machine, but no word came back.
     */
    state: "queued" | "received" | "read" | "cancelled" | "superseded" | "expired" | "unconfirmed";
}
export interface Message {
    id: string;
    from: Session;
    text: string;
    attachments: Attachment[];
    /** By the sender's clock, in milliseconds since 1970. */
    timestamp: number;
    expectsReply: boolean;
    /** It is a task, which a reply ends. */
    task?: boolean | undefined;
    /** The ids of this client's tasks that it is a result for. */
    resultOf?: string[] | undefined;
    /** The id of the message that this one answers. */
    replyTo?: string | undefined;
    /** A person typed it, in the overlay or with `/intercom`. It is a label, not proof. */
    byHand: boolean;
    /** An answer from `pi-intercom serve` whose command failed. `text` says how. */
    failed?: boolean | undefined;
    /** As for an attachment, about `text`. */
    guessedEncoding?: string | undefined;
    reply(text: string, options?: SendOptions): Promise<Sent>;
}
/** What a session is doing. */
export interface Peek {
    session: Session;
    connected: boolean;
    /** It is idle, and no mail that would wake it is unread. */
    idle: boolean;
    /** The tool that it is running. */
    tool?: string | undefined;
    /** When it began what it is doing, or left, in milliseconds since 1970. */
    since: number;
    /** The last text that its model wrote, cut to 2,000 characters. */
    lastWords?: string | undefined;
    /** The open tasks that it has been given, oldest first. */
    tasks: {
        id: string;
        from: {
            id: string;
            name?: string | undefined;
        };
        at: number;
        preview: string;
        read: boolean;
        paused: boolean;
    }[];
}
export interface WaitOptions {
    /** Without it, there is no limit. */
    timeoutMs?: number | undefined;
    signal?: AbortSignal | undefined;
}
export interface TaskOptions extends WaitOptions {
    attachments?: AttachmentInput[] | undefined;
}
export interface Intercom {
    readonly id: string;
    /** The connected sessions, this one and those on linked machines included. */
    list(): Promise<Session[]>;
    /** `to` is a name, an id, `"@project"` for the other sessions of this project, or `"*"` for all on this machine. */
    send(to: string, text: string, options?: SendOptions): Promise<Sent>;
    /** Resolves with the answer. Other mail keeps arriving meanwhile. */
    ask(to: string, text: string, options?: AskOptions): Promise<Message>;
    /**
     * Gives a task, and resolves with its result: the worker's message, or else its last words. Rejects with `E_TIMEOUT`, or
     * with `E_TARGET_UNABLE` if the task cannot make progress.
     */
    task(to: string, text: string, options?: TaskOptions): Promise<Message>;
    /** Shows what a session is doing, at no cost to it. */
    peek(to: string): Promise<Peek>;
    /** Resolves once a session has finished its work. Rejects, with the reason, if it cannot make progress by itself. */
    wait(to: string, options?: WaitOptions): Promise<Peek>;
    /** What has become of a message. Rejects with `E_MESSAGE_NOT_FOUND` if it was never stored. */
    status(id: string): Promise<Sent>;
    /** Withdraws a message of this client's. The state `read` means too late: its recipient is told instead. */
    cancel(id: string): Promise<Sent>;
    /**
     * Sets the handler, in place of any earlier one, and returns a function that removes it.
     * Mail waits until there is a handler. Calls start in order and may overlap. A message is read once its call
     * resolves; if that rejects, it stays unread and is offered to the next connection.
     */
    onMessage(handler: (message: Message) => unknown): () => void;
    /** Cancels open asks and leaves. The process can then exit. */
    close(): Promise<void>;
}
