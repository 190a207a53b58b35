import type { ConnectOptions, Intercom } from "./api.js";
export { type ErrorCode, IntercomError } from "../protocol/errors.js";
export type * from "./api.js";
/** Joins the intercom, starting the broker if it is not running. */
export declare function connect(options?: ConnectOptions): Promise<Intercom>;
