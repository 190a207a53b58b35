export function median(values: number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return ((sorted[(sorted.length - 1) >> 1] ?? Number.NaN) + (sorted[sorted.length >> 1] ?? Number.NaN)) / 2;
}

/** The lower and the upper quartile. */
export function middleHalf(values: number[]): [number, number] {
  const sorted = values.toSorted((a, b) => a - b);
  const half = Math.ceil(sorted.length / 2);
  return [median(sorted.slice(0, half)), median(sorted.slice(-half))];
}

/** Runs the measures in turn, so that drift in the machine hits all alike. An extra first round only warms up. */
export async function samples<K extends string>(
  rounds: number,
  measures: Record<K, () => Promise<number>>,
  warmsUp = true,
): Promise<Record<K, number[]>> {
  const names = Object.keys(measures) as K[];
  const results = Object.fromEntries(names.map((name) => [name, [] as number[]])) as Record<K, number[]>;
  for (let round = warmsUp ? 0 : 1; round <= rounds; round++) {
    for (const name of names) {
      const value = await measures[name]();
      if (round > 0) results[name].push(value);
    }
  }
  return results;
}
