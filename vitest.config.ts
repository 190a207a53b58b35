import { defineConfig } from "vitest/config";

/** These need tmux or large installs, and are run by `npm run test:hosts`. */
const HOST_SUITES = ["test/terminal/*.test.ts", "test/package/install.test.ts", "test/pi/pi-subagents.test.ts"];

export default defineConfig(({ mode }) => ({
  test: {
    include: mode === "hosts" ? [...HOST_SUITES, "test/pi/delivery.test.ts"] : ["test/**/*.test.ts"],
    exclude: ["**/node_modules/**", ...(mode === "hosts" ? [] : HOST_SUITES)],
    setupFiles: ["test/support/setup.ts"],
    // Generous: these only end a test that hangs, and real pi processes start slowly on a small machine.
    testTimeout: 120_000,
    hookTimeout: 300_000,
    maxWorkers: 3,
  },
}));
