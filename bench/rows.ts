export interface Row {
  measure: string;
  measured: string;
  baseline: string;
  result: string;
  target: string;
  met: boolean;
}

export function amount(value: number, unit: string): string {
  return `${value.toLocaleString("en-US", { maximumFractionDigits: value < 100 ? 1 : 0 })} ${unit}`;
}

export function ratioRow(
  measure: string,
  [ours, baseline]: [number, number],
  unit: string,
  target: { atMost: number } | { atLeast: number },
): Row {
  const ratio = ours / baseline;
  return {
    measure,
    measured: amount(ours, unit),
    baseline: amount(baseline, unit),
    result: `${ratio.toFixed(2)} x`,
    target: "atMost" in target ? `${target.atMost} x or less` : `${target.atLeast} x or more`,
    met: "atMost" in target ? ratio <= target.atMost : ratio >= target.atLeast,
  };
}

/** For a measure that has a limit of its own, and no baseline. */
export function limitRow(measure: string, value: number, unit: string, limit: number): Row {
  const measured = amount(value, unit);
  return {
    measure,
    measured,
    baseline: "",
    result: measured,
    target: `${amount(limit, unit)} or less`,
    met: value <= limit,
  };
}

export const HEADING = "| Measure | Measured | Baseline | Result | Target | |\n|---|---|---|---|---|---|";

export function format({ measure, measured, baseline, result, target, met }: Row): string {
  return `| ${[measure, measured, baseline, result, target, met ? "met" : "**missed**"].join(" | ")} |`;
}
