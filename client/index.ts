import * as v from "valibot";
import { parse } from "../protocol/parse.ts";
import { Path } from "../protocol/schemas/fields.ts";
import { loadSettings } from "../system/config.ts";
import type { ConnectOptions, Intercom } from "./api.ts";
import { Library } from "./library/library.ts";
import { warnOfUnknown } from "./library/warnings.ts";

export { type ErrorCode, IntercomError } from "../protocol/errors.ts";
export type * from "./api.ts";

const Options = v.object({ name: v.optional(v.string()), cwd: v.optional(Path) });

/** Joins the intercom, starting the broker if it is not running. */
export async function connect(options: ConnectOptions = {}): Promise<Intercom> {
  const checked = parse(Options, options, "E_INVALID_ARGUMENT", "connect");
  warnOfUnknown("connect", options, Object.keys(Options.entries));
  return Library.open({ ...checked, settings: loadSettings() });
}
