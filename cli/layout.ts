// Fits text to the terminal's width, as a terminal measures it.

export interface Ruler {
  widthOf(text: string): number;
  /** At most `width` wide, and ends in "…" if anything is missing. */
  cut(text: string, width: number): string;
  /** Breaks one line between words, or within one that is too long. */
  wrap(text: string, width: number): string[];
}

/** `sample` is all the text that will be measured. */
export async function rulerFor(sample: string): Promise<Ruler> {
  // Loaded only if there is anything wide, since it takes longer than the rest of the command.
  const widthOf = /^[\n -~→·…]*$/.test(sample) ? (text: string) => text.length : (await import("string-width")).default;
  const segmenter = new Intl.Segmenter();
  const startOf = (text: string, width: number): string => {
    if (width === Number.POSITIVE_INFINITY) return text;
    let [kept, used] = ["", 0];
    for (const { segment } of segmenter.segment(text)) {
      used += widthOf(segment);
      if (kept && used > width) break;
      kept += segment;
    }
    return kept;
  };
  return {
    widthOf,
    cut: (text, width) => (widthOf(text) > width ? `${startOf(text, width - 1)}…` : text),
    wrap(text, width) {
      const lines: string[] = [];
      let rest = text;
      for (let most = startOf(rest, width); most !== rest; most = startOf(rest, width)) {
        const space = rest.lastIndexOf(" ", most.length);
        const line = space > 0 && rest.slice(0, space).trim() ? rest.slice(0, space) : most;
        lines.push(line);
        rest = rest.slice(line.length).trimStart();
      }
      return rest || lines.length === 0 ? [...lines, rest] : lines;
    },
  };
}

/** A pipe has no width, and takes whole lines. */
export function columns(): number {
  return process.stdout.columns || Number.POSITIVE_INFINITY;
}
