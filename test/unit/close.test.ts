import { expect, test } from "vitest";
import { reportClosing } from "../../client/close.ts";
import { IntercomError } from "../../protocol/errors.ts";

test("a close that partly fails tells a model or the overlay of both parts", () => {
  const error = new IntercomError("E_TIMEOUT", "lead did not end.");
  const ended = [{ session: { id: "a", name: "api" }, wasRunning: true, cancelled: 0 }];
  expect(reportClosing({ ended })).toBe("Closed api.");
  expect(() => reportClosing({ ended, error })).toThrow(/^lead did not end\.\nClosed api\.$/);
  expect(() => reportClosing({ ended: [], error })).toThrow(/^lead did not end\.$/);
});
