import { defineConfig } from "vitest/config";
import { summary } from "./test/support/summary.ts";

/** These need tmux or large installs, or are slow. `npm test` leaves them out, and `npm run test:<folder>` runs each. */
const LARGE = ["hosts", "machines", "agents"];

export default defineConfig(({ mode }) => ({
  test: {
    include: [mode === "test" ? "test/**/*.test.ts" : `test/${mode}/**/*.test.ts`],
    exclude: ["**/node_modules/**", ...LARGE.filter((name) => name !== mode).map((name) => `test/${name}/**`)],
    setupFiles: ["test/support/setup.ts"],
    reporters: ["default", summary],
    // Generous: these only end a test that hangs, and real pi processes start slowly on a small machine.
    testTimeout: 120_000,
    hookTimeout: 300_000,
    maxWorkers: 3,
    chaiConfig: { truncateThreshold: 400 },
  },
}));
