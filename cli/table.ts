import { oneLine } from "../util/text.ts";
import { rulerFor } from "./layout.ts";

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
  const { widthOf, cut } = await rulerFor(cells.flat().join(""));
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
    const text = cut(cell, width);
    return text + " ".repeat(width - widthOf(text));
  };
  const line = (row: string[]): string => columns.map(({ width }, index) => fitted(row[index] ?? "", width)).join(GAP);
  return cells.map((row) => line(row).trimEnd()).join("\n");
}
