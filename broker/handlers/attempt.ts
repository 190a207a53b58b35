import { asIntercomError, type IntercomError } from "../../protocol/errors.ts";

/** Reports how `work` ends. Returns a promise only if `work` does, so the usual request never waits for a turn. */
export function attempt<T>(
  work: () => T | Promise<T>,
  succeed: (result: T) => void,
  fail: (error: IntercomError) => void,
): void | Promise<void> {
  try {
    const result = work();
    if (result instanceof Promise) return result.then(succeed, (error: unknown) => fail(asIntercomError(error)));
    succeed(result);
  } catch (error) {
    fail(asIntercomError(error));
  }
}
