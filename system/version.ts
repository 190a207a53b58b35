import manifest from "../package.json" with { type: "json" };

export const VERSION: string = manifest.version;

/** Compares the numbers of two versions. Whatever follows them is ignored. */
export function isOlder(version: string, than: string): boolean {
  const numbersOf = (text: string): string => /^[\d.]*/.exec(text)?.[0] ?? "";
  const [a, b] = [version, than].map((text) => numbersOf(text).split(".").map(Number));
  return ([0, 1, 2].map((index) => (a?.[index] ?? 0) - (b?.[index] ?? 0)).find(Boolean) ?? 0) < 0;
}

/** Why this Node will not do, if it is too old. */
export function runtimeFault(): string | undefined {
  const [{ node }, oldest] = [process.versions, "20.6"];
  return isOlder(node, oldest) ? `${process.execPath} is Node ${node}. Install Node ${oldest} or later.` : undefined;
}
