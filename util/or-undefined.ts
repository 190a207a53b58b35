/** The result of `work`, or undefined if it throws. For where the reason makes no difference. */
export function orUndefined<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}
