import { readFileSync, writeFileSync } from "node:fs";
import { hostname } from "node:os";
import { join } from "node:path";
import type { Settings } from "../client/config.ts";
import { errnoOf } from "../protocol/errors.ts";
import { securePaths } from "../protocol/paths.ts";
import { MachineName, parse } from "../protocol/schemas.ts";

export interface Identity {
  name: string;
  /** Random, and kept in the intercom's folder. It tells two machines of one name apart. */
  id: string;
  /** Of this process. A machine whose link has started afresh may have missed anything. */
  life: string;
}

/** Throws `E_LINK` if the configured name cannot be one. */
export function identityOf({ config, paths }: Settings): Identity {
  const given = config.crossMachine?.machineName?.trim().toLowerCase();
  const host = (hostname().split(".")[0] ?? "").toLowerCase().replace(/[^a-z0-9_-]+/g, "-");
  const name = parse(MachineName, given || host, "E_LINK", `"crossMachine.machineName" in ${paths.config}`);
  const file = join(paths.dir, "machine.id");
  securePaths(paths);
  try {
    writeFileSync(file, crypto.randomUUID(), { flag: "wx", mode: 0o600 });
  } catch (error) {
    if (errnoOf(error) !== "EEXIST") throw error;
  }
  return { name, id: readFileSync(file, "utf8").trim() || name, life: crypto.randomUUID().slice(0, 13) };
}
