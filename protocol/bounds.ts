// The ways in which a schema limits what it is sent. A frame that fails its schema costs the connection, and a stored
// line that does is lost. So a value is cut wherever the rest can be spared.

import * as v from "valibot";
import { wellFormed } from "../util/characters.ts";
import { clip } from "../util/text.ts";
import type { LIMITS } from "./limits.ts";

/** A text, of which the start is kept. */
export function clipped(most: number) {
  return v.pipe(
    v.string(),
    v.transform((text) => wellFormed(clip(text, most))),
  );
}

/** A list, of which the first `most` distinct items are kept. */
export function firstOf<S extends v.GenericSchema>(
  item: S,
  most: number,
  keyOf = (each: v.InferOutput<S>): unknown => each,
) {
  return v.pipe(
    v.array(item),
    v.transform((items) => {
      const seen = new Set<unknown>();
      return items.filter((each) => seen.size < most && !seen.has(keyOf(each)) && seen.add(keyOf(each)));
    }),
  );
}

/** A list, of which the last `most` items are kept. */
export function lastOf<S extends v.GenericSchema>(item: S, most: number) {
  return v.pipe(
    v.array(item),
    v.transform((items) => items.slice(-most)),
  );
}

/** A list that is refused if it is longer, since it would mean something else without its end. */
export function atMost<S extends v.GenericSchema>(item: S, most: number) {
  return v.pipe(v.array(item), v.maxLength(most, `must have at most ${most} items. Send it in parts`));
}

/** A value that its handler holds to this limit. A handler can refuse without hanging up. */
export function limitedBy<S extends v.GenericSchema>(limit: keyof typeof LIMITS, schema: S) {
  return v.pipe(schema, v.metadata({ limit }));
}

/** A value that is neither kept nor passed on as it is. Its handler parses it with another schema, or only compares it. */
export function checkedLater<S extends v.GenericSchema>(schema: S) {
  return limitedBy("frameBytes", schema);
}
