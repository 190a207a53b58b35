import { median, middleHalf } from "./statistics.ts";

export interface Row {
  measure: string;
  measured: string;
  baseline: string;
  result: string;
  /** Where the middle half of the rounds' results lie. Empty for a single measurement. */
  spread: string;
  target: string;
  /** Undefined for a row that has no target. */
  met: boolean | undefined;
}

/** Ours and the baseline's, one value for each round. */
type Rounds = [number[], number[]];

function figure(value: number): string {
  return value.toLocaleString(
    "en-US",
    Math.abs(value) < 100 ? { maximumSignificantDigits: 3 } : { maximumFractionDigits: 0 },
  );
}

function spreadOf(results: number[], format: (value: number) => string): string {
  return results.length > 1 ? middleHalf(results).map(format).join(" to ") : "";
}

function paired([ours, baseline]: Rounds, compare: (a: number, b: number) => number): number[] {
  return ours.map((value, round) => compare(value, baseline[round] ?? Number.NaN));
}

export function ratioRow(measure: string, rounds: Rounds, unit: string, target?: { atMost: number }): Row {
  const ratios = paired(rounds, (a, b) => a / b);
  const ratio = Number(median(ratios).toFixed(2));
  return {
    measure,
    measured: `${figure(median(rounds[0]))} ${unit}`,
    baseline: `${figure(median(rounds[1]))} ${unit}`,
    result: `${ratio.toFixed(2)} x`,
    spread: spreadOf(ratios, (each) => each.toFixed(2)),
    target: target ? `${target.atMost} x or less` : "",
    met: target && ratio <= target.atMost,
  };
}

/** For what is added to a baseline. */
export function differenceRow(measure: string, rounds: Rounds, unit: string, limit: number): Row {
  const [measured = "", baseline = ""] = rounds.map((values) => `${figure(median(values))} ${unit}`);
  return {
    ...figureRow(
      measure,
      paired(rounds, (a, b) => a - b),
      unit,
      limit,
    ),
    measured,
    baseline,
  };
}

/** For a measure that has no baseline. */
export function figureRow(measure: string, values: number[], unit: string, limit?: number): Row {
  const result = `${figure(median(values))} ${unit}`;
  const target = limit === undefined ? "" : `${figure(limit)} ${unit} or less`;
  return {
    measure,
    measured: result,
    baseline: "",
    result,
    spread: spreadOf(values, figure),
    target,
    met: limit === undefined ? undefined : median(values) <= limit,
  };
}

export const HEADING = "| Measure | Measured | Baseline | Result | Spread | Target | |\n|---|---|---|---|---|---|---|";

export function format({ measure, measured, baseline, result, spread, target, met }: Row): string {
  const verdict = met === undefined ? "" : met ? "met" : "**missed**";
  return `| ${[measure, measured, baseline, result, spread, target, verdict].join(" | ")} |`;
}
