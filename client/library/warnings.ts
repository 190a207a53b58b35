import { closest, preview } from "../../util/text.ts";

const told = new Set<string>();

/** A process warning, once for each text: reconnects and loops would repeat it. */
export function warnOnce(text: string): void {
  if (!told.has(text)) process.emitWarning(`pi-intercom: ${text}`);
  told.add(text);
}

/** Plain JavaScript has nothing else to point out that an option is being ignored. */
export function warnOfUnknown(method: string, options: object, known: string[]): void {
  for (const name in options) {
    if (known.includes(name)) continue;
    const near = closest(preview(name), known);
    warnOnce(
      `${method} ignores the option "${preview(name)}". ${near ? `Did you mean "${near}"?` : `It takes ${known.join(", ")}.`}`,
    );
  }
}
