import { existsSync, mkdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { Script } from "node:vm";
import * as zlib from "node:zlib";

const CHECKSUM_BYTES = 4;

/**
 * Loads CommonJS files with the code that V8 compiled for them in an earlier process, which is quicker.
 * It is only ever a short cut: a saved copy that is missing, damaged or made from another text is passed over.
 */
export class CodeCache {
  /** Node has had `crc32` since 20.15, and Bun keeps a cache of its own. */
  private readonly isUsable = "crc32" in zlib && !process.versions.bun;
  private readonly unsaved: { script: Script; text: Buffer; file: string }[] = [];

  /** `folder` is made when there is something to save, if its parent is there. */
  constructor(private readonly folder: string) {}

  /** The exports of the file at `path`. Its code is kept under `name`. */
  require(name: string, path: string): unknown {
    const require = createRequire(path);
    if (!this.isUsable) return require(path);
    const text = readFileSync(path);
    const file = join(this.folder, `${name}-v8-${process.versions.v8.split(".", 2).join(".")}`);
    const cachedData = readSaved(file, text);
    const script = new Script(`(function (module, exports, require, __filename, __dirname) {${text}\n})`, {
      filename: path,
      cachedData,
    });
    if (!cachedData || script.cachedDataRejected) this.unsaved.push({ script, text, file });
    const module = { exports: {} };
    script.runInThisContext()(module, module.exports, require, path, dirname(path));
    return module.exports;
  }

  /** Call once the start is over, since V8 compiles a function when it is first called. Never throws. */
  save(): void {
    for (const { script, text, file } of this.unsaved.splice(0)) {
      try {
        const code = script.createCachedData();
        if (!existsSync(this.folder)) mkdirSync(this.folder, { mode: 0o700 });
        writeFileSync(file, Buffer.concat([checksumOf(text, code), code]), { mode: 0o600 });
      } catch {
        // As on a full disk. A part of a file fails its checksum, so the next start is only as slow as this one.
      }
    }
  }
}

/** V8 itself checks only the length of the text, and can crash on damaged code. */
function checksumOf(text: Buffer, code: Buffer): Buffer {
  const checksum = Buffer.alloc(CHECKSUM_BYTES);
  checksum.writeUInt32BE(zlib.crc32(code, zlib.crc32(text)));
  return checksum;
}

function readSaved(file: string, text: Buffer): Buffer | undefined {
  try {
    // It is run as code, so one that another user has put there is not.
    if (process.getuid && statSync(file).uid !== process.getuid()) return undefined;
    const saved = readFileSync(file);
    const code = saved.subarray(CHECKSUM_BYTES);
    return checksumOf(text, code).equals(saved.subarray(0, CHECKSUM_BYTES)) ? code : undefined;
  } catch {
    return undefined;
  }
}
