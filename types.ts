// The values that other extensions see, under the names that the npm package of the same name gave them.
export type { Attachment, Message } from "./protocol/schemas/message.ts";
export type { Session as SessionInfo } from "./protocol/schemas/session.ts";
