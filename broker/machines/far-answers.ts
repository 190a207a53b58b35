// Carries the person's answer to the machine that holds the question. Only that machine can say whether it is still open.

import { IntercomError } from "../../protocol/errors.ts";
import type { FarFrame, FarFrames } from "../../protocol/far-frames.ts";
import { oneLine } from "../../util/text.ts";
import type { Clock } from "../clock.ts";

const REPEAT = { everyMs: 1000, times: 8 };

type Done = (refusal?: IntercomError) => void;

/** The answers that are on their way to one machine. */
export class FarAnswers {
  private readonly waiting = new Map<string, Done>();

  constructor(
    private readonly clock: Clock,
    private readonly say: (frame: FarFrame) => void,
  ) {}

  send(fields: Omit<FarFrames["answer"], "type" | "token">, done: Done): void {
    const token = crypto.randomUUID();
    let cancel: () => void;
    const sayIt = (left: number): void => {
      this.say({ type: "answer", token, ...fields });
      cancel = this.clock.after(REPEAT.everyMs, () =>
        left > 1 ? sayIt(left - 1) : this.settle({ token, fault: SILENCE }),
      );
    };
    this.waiting.set(token, (refusal) => {
      cancel();
      done(refusal);
    });
    sayIt(REPEAT.times);
  }

  settle({ token, fault }: Omit<FarFrames["answered"], "type">): void {
    this.waiting.get(token)?.(fault && new IntercomError(fault.code, oneLine(fault.reason)));
    this.waiting.delete(token);
  }
}

const SILENCE = {
  code: "E_UNCONFIRMED",
  reason:
    "The other machine has not confirmed the answer. If the question is still listed once the link is back, answer it again.",
} as const;
