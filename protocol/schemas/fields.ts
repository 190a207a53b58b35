// The kinds of value that sessions, messages and frames are made of.

import * as v from "valibot";
import { wellFormed } from "../../util/characters.ts";
import { oneLine } from "../../util/text.ts";
import { LIMITS } from "../limits.ts";

export const Id = v.pipe(
  v.string(),
  v.nonEmpty(),
  v.maxLength(LIMITS.labelChars),
  v.regex(/^\P{Cs}*$/u, "must be valid Unicode"),
);
/** JSON can spell infinity, as 1e999, but cannot write it back. */
export const Finite = v.pipe(v.number(), v.finite());
export const Count = v.pipe(v.number(), v.safeInteger(), v.minValue(0));
export const Text = v.pipe(v.string(), v.transform(wellFormed));
export const Path = v.pipe(Text, v.maxLength(LIMITS.pathChars));
export const Label = v.pipe(
  v.string(),
  v.transform((text) => oneLine(text, LIMITS.labelChars)),
);

export const MachineName = v.pipe(
  v.string(),
  v.regex(/^[a-z0-9][a-z0-9_-]{0,62}$/, "must be 1 to 63 of a-z 0-9 _ -, beginning with a letter or digit"),
);

/** A field of the npm package of the same name, which is passed on. A malformed one is dropped, as an unknown one is. */
export const passedOn = <S extends v.GenericSchema>(schema: S) => v.optional(v.fallback(v.optional(schema), undefined));
