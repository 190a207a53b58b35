import { TIMING } from "../protocol/limits.ts";
import { oneLine } from "../util/text.ts";

/** A command or a subagent that runs in the background, and at whose end the harness starts another run. */
export interface Job {
  id: string;
  label: string;
  since: number;
  /** It has run for so long that it may be a server, which never ends. */
  isOverdue: boolean;
}

/** The background jobs that were begun for the present work. */
export class Jobs {
  private readonly running = new Map<string, Job>();

  constructor(private readonly changed: () => void) {}

  get all(): Job[] {
    return [...this.running.values()];
  }

  get(id: string): Job | undefined {
    return this.running.get(id);
  }

  began(id: string, label: string): void {
    const job = { id, label: oneLine(label, 100), since: Date.now(), isOverdue: false };
    this.running.set(id, job);
    setTimeout(() => {
      job.isOverdue = true;
      this.changed();
    }, TIMING.jobMs).unref();
    this.changed();
  }

  /** For a harness that names a job only later. */
  describe(id: string, label: string): void {
    const job = this.running.get(id);
    if (job && label) job.label = oneLine(label, 100);
  }

  /** Call once the run that a job's end leads to has begun, or is known to be due. */
  keepOnly(isKept: (id: string) => boolean): void {
    const before = this.running.size;
    for (const id of this.running.keys()) if (!isKept(id)) this.running.delete(id);
    if (this.running.size < before) this.changed();
  }
}
