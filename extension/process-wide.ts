/** A value that outlives sessions and reloads. It is on globalThis, because pi evaluates modules afresh for each. */
export function processWide<T>(name: string, create: () => T): T {
  const globals = globalThis as Record<symbol, T | undefined>;
  const key = Symbol.for(`pi-intercom.${name}`);
  globals[key] ??= create();
  return globals[key];
}
