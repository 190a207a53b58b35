import { expect } from "vitest";
import { NEW_PI, ROOT } from "../support/hosts.ts";
import { test } from "../support/test.ts";

test("a permission extension that goes by annotations lets a report through", async ({ world }) => {
  const permissions = world.extension(`
    pi.on("tool_call", ({ toolName }) => {
      const { readOnlyHint, destructiveHint = true, openWorldHint = true } =
        pi.getAllTools().find(({ name }) => name === toolName).annotations ?? {};
      if (!readOnlyHint && (destructiveHint || openWorldHint)) return { block: true, reason: "Held." };
    });`);
  const lead = await world.library("lead");
  const worker = await world.pi(NEW_PI, "worker", { extensions: [ROOT, permissions] });
  expect((await worker.use({ command: "true" }, "bash")).text).toContain("Held.");
  expect((await worker.use({ action: "send", to: "lead", message: "Done." })).text).not.toContain("Held.");
  expect((await lead.next()).text).toBe("Done.");
});
