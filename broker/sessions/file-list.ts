import { LIMITS } from "../../protocol/limits.ts";

/** When a session last changed each of its latest files, oldest first. */
export class FileList {
  readonly times = new Map<string, number>();
  /** Of all the paths together. */
  chars = 0;

  add(files: [string, number][]): void {
    for (const [path, at] of files) {
      if (!this.times.delete(path)) this.chars += path.length;
      this.times.set(path, at);
    }
    for (const path of this.times.keys()) {
      if (this.times.size <= LIMITS.changedFiles && this.chars <= LIMITS.changedPathChars) break;
      this.times.delete(path);
      this.chars -= path.length;
    }
  }
}
