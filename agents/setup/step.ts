import {
  chmodSync,
  existsSync,
  lstatSync,
  mkdirSync,
  readFileSync,
  realpathSync,
  renameSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { dirname } from "node:path";
import { fileURLToPath } from "node:url";

export type StepState = "absent" | "partial" | "current";

/** One change to a harness's config. Each method throws, having changed nothing, if the file is not one that it can edit. */
export interface Step {
  /** As in "Added <what> to <file>". */
  what: string;
  file: string;
  /** What a person would add to the file. */
  lines: string;
  state(): StepState;
  add(): void;
  remove(): void;
}

/** A file beside the running bundle. */
export function bundled(name: string): string {
  return fileURLToPath(new URL(name, import.meta.url));
}

/** Empty if there is no such file. */
export function readText(file: string): string {
  const bytes = existsSync(file) ? readFileSync(file) : Buffer.alloc(0);
  const text = bytes.toString();
  if (!Buffer.from(text).equals(bytes)) throw new Error("it is not UTF-8");
  return text;
}

/** All at once, through a link if the file is one, and with its permissions kept. */
export function writeText(file: string, text: string): void {
  if (!existsSync(file) && lstatSync(file, { throwIfNoEntry: false }))
    throw new Error("it is a link that leads nowhere");
  const target = existsSync(file) ? realpathSync(file) : file;
  const temporary = `${target}.${process.pid}.tmp`;
  mkdirSync(dirname(target), { recursive: true });
  writeFileSync(temporary, text, { mode: 0o600 });
  if (existsSync(target)) chmodSync(temporary, statSync(target).mode);
  renameSync(temporary, target);
}
