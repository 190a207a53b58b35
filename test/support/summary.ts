export const SEED = Number(process.env.SEED ?? 1);

/** A reporter that ends each run with its seed. In CI it fails a run in which a test was skipped for want of something. */
export const summary = {
  onTestRunEnd(modules) {
    console.log(`Property tests ran with SEED=${SEED}.`);
    const skipped = modules.flatMap(({ children }) => [...children.allTests("skipped")]);
    if (!process.env.CI || skipped.length === 0) return;
    console.error(`CI is set, so no test may be skipped:\n${skipped.map(({ fullName }) => fullName).join("\n")}`);
    process.exitCode = 1;
  },
};
