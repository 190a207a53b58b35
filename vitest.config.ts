import { defineConfig } from "vitest/config";

/** These need tmux or large installs, or are slow. Each is left out of `npm test`, and is run by `npm run test:<name>`. */
const SUITES = {
  hosts: [
    "test/terminal/*.test.ts",
    "test/package/install.test.ts",
    "test/pi/{pi-subagents,tasks,project,files,neighbours}.test.ts",
  ],
  machines: ["test/network/*.test.ts"],
  agents: ["test/harnesses/*.test.ts"],
};

export default defineConfig(({ mode }) => ({
  test: {
    // The delivery tests have cases for a terminal.
    include: mode === "hosts" ? [...SUITES.hosts, "test/pi/delivery.test.ts"] : (SUITES[mode] ?? ["test/**/*.test.ts"]),
    exclude: ["**/node_modules/**", ...(mode in SUITES ? [] : Object.values(SUITES).flat())],
    setupFiles: ["test/support/setup.ts"],
    // Generous: these only end a test that hangs, and real pi processes start slowly on a small machine.
    testTimeout: 120_000,
    hookTimeout: 300_000,
    maxWorkers: 3,
  },
}));
