import { type ErrorCode, IntercomError } from "./errors.ts";
import { LIMITS } from "./limits.ts";

/**
 * Refuses JSON that is nested too deeply or holds too many values, without parsing it. Parsing a few megabytes of
 * brackets takes seconds and most of a gigabyte.
 */
export function checkShape(json: string, code: ErrorCode = "E_PROTOCOL"): void {
  let [level, values] = [0, 0];
  for (let index = 0; index < json.length; index++) {
    const character = json[index];
    if (character === '"') index = endOfString(json, index);
    else if (character === "}" || character === "]") level--;
    else if (character === "," || character === "{" || character === "[") {
      if (character !== "," && ++level > LIMITS.frameDepth) {
        throw new IntercomError(code, `A frame may be nested at most ${LIMITS.frameDepth} levels deep. Flatten it.`);
      }
      if (++values > LIMITS.frameValues) {
        throw new IntercomError(code, `A frame may hold at most ${LIMITS.frameValues} values. Send it in parts.`);
      }
    }
  }
}

function endOfString(json: string, start: number): number {
  for (let end = json.indexOf('"', start + 1); end !== -1; end = json.indexOf('"', end + 1)) {
    let backslashes = 0;
    while (json[end - backslashes - 1] === "\\") backslashes++;
    if (backslashes % 2 === 0) return end;
  }
  return json.length;
}
