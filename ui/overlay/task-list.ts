import { messageOf } from "../../protocol/errors.ts";
import { labelOf } from "../../protocol/names.ts";
import type { OpenTask } from "../../protocol/requests.ts";
import type { Session } from "../../protocol/schemas/session.ts";
import { oneLine } from "../../util/text.ts";
import { wrap } from "../drawing.ts";
import type { Screen, Stage } from "./contract.ts";
import { hint, pressed } from "./keys.ts";
import { taskInWords } from "./status.ts";

/** A worker's open tasks, of which the person picks one to cancel. The list is fixed, so Enter cannot land on another. */
export class TaskList implements Screen {
  private chosen = 0;

  constructor(
    private readonly stage: Stage,
    private readonly worker: Session,
    private readonly tasks: OpenTask[],
    private readonly report: (outcome: Promise<string>) => void,
  ) {}

  title(): string {
    return `Cancel a task of ${labelOf(this.worker)}`;
  }

  hints(): string[] {
    return ["↑↓ select", hint("tui.select.confirm", "cancel it"), hint("tui.select.cancel", "back")];
  }

  handleInput(data: string): void {
    const { stage, tasks } = this;
    const task = tasks[this.chosen];
    if (pressed(data, "tui.select.up")) this.chosen = (this.chosen + tasks.length - 1) % tasks.length;
    else if (pressed(data, "tui.select.down")) this.chosen = (this.chosen + 1) % tasks.length;
    else if (pressed(data, "tui.select.cancel")) stage.back();
    else if (pressed(data, "tui.select.confirm") && task) {
      this.report(stage.backend.cancelTask(task.id).catch(messageOf));
      stage.back();
    }
  }

  draw(width: number, height: number): string[] {
    const { theme } = this.stage;
    const lines = this.tasks.map((task, index) =>
      index === this.chosen ? theme.fg("accent", `→ ${taskInWords(task)}`) : `  ${taskInWords(task)}`,
    );
    const whole = wrap(oneLine(this.tasks[this.chosen]?.preview ?? ""), width).map((line) => theme.fg("muted", line));
    const room = Math.max(1, height - whole.length - 1);
    const first = Math.max(0, this.chosen - room + 1);
    return [...lines.slice(first, first + room), "", ...whole];
  }
}
