import { oneLine } from "../util/text.ts";

const GAP = "  ";
/** A column is not cut to less than this. */
const LEAST_WIDTH = 8;

/**
 * Aligns columns by the width that a terminal gives the text. The first row is the heading. In a terminal that is too
 * narrow, the columns titled `mayBeCut` are cut, the widest first. Output to a pipe is left whole.
 */
export async function table(rows: string[][], mayBeCut: string[] = []): Promise<string> {
  const cells = rows.map((row) => row.map((cell) => oneLine(cell)));
  const [heading = []] = cells;
  // Loaded only if there is anything wide, since it takes longer than the rest of the command.
  const isPlain = cells.flat().every((cell) => /^[ -~→·…]*$/.test(cell));
  const widthOf = isPlain ? (cell: string) => cell.length : (await import("string-width")).default;
  const columns = heading.map((title, index) => ({
    title,
    width: Math.max(...cells.map((row) => widthOf(row[index] ?? ""))),
  }));

  const whole = columns.reduce((sum, { width }) => sum + GAP.length + width, -GAP.length);
  for (let excess = whole - (process.stdout.columns || whole); excess > 0; excess--) {
    const [widest] = columns.filter(({ title }) => mayBeCut.includes(title)).sort((a, b) => b.width - a.width);
    if (widest && widest.width > LEAST_WIDTH) widest.width--;
  }
  const fitted = (cell: string, width: number): string => {
    const text = widthOf(cell) > width ? cut(cell, width, widthOf) : cell;
    return text + " ".repeat(width - widthOf(text));
  };
  const line = (row: string[]): string => columns.map(({ width }, index) => fitted(row[index] ?? "", width)).join(GAP);
  return cells.map((row) => line(row).trimEnd()).join("\n");
}

function cut(cell: string, width: number, widthOf: (text: string) => number): string {
  let kept = "";
  for (const { segment } of new Intl.Segmenter().segment(cell)) {
    if (widthOf(kept + segment) >= width) break;
    kept += segment;
  }
  return `${kept}…`;
}
