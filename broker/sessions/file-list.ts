import { LIMITS } from "../../protocol/limits.ts";

/** About what a file takes in memory beside its path. */
const ENTRY_BYTES = 50;

/** When a session last changed each of its latest files, oldest first. */
export class FileList {
  readonly times = new Map<string, number>();
  bytes = 0;

  add(files: [path: string, at: number][]): void {
    for (const [path, at] of files) {
      if (!this.times.delete(path)) this.bytes += bytesOf(path);
      this.times.set(path, at);
    }
    for (const path of this.times.keys()) {
      if (this.times.size <= LIMITS.changedFiles && this.bytes <= LIMITS.fileListBytes) break;
      this.times.delete(path);
      this.bytes -= bytesOf(path);
    }
  }
}

function bytesOf(path: string): number {
  return Buffer.byteLength(path) + ENTRY_BYTES;
}
