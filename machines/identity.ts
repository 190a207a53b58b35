import { readFileSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { errnoOf } from "../protocol/errors.ts";
import { parse } from "../protocol/parse.ts";
import { MachineName } from "../protocol/schemas/fields.ts";
import type { Settings } from "../system/config.ts";
import { hostLabel } from "../system/machine-folder.ts";
import { securePaths } from "../system/paths.ts";

export interface Identity {
  name: string;
  /** Random, and kept in the intercom's folder. It tells two machines of one name apart. */
  id: string;
  /** New for each link process. A machine whose link has started afresh may have missed anything. */
  bootId: string;
}

/** Throws `E_LINK` if the configured name cannot be one. */
export function identityOf({ config, paths }: Settings): Identity {
  securePaths(paths);
  // Machines that share a home share its config, so the name in that is the first one's alone.
  const isFirst = paths.dir === paths.root;
  const given = isFirst && config.crossMachine?.machineName?.trim().toLowerCase();
  const [nameFile, usual] = [join(paths.dir, "machine.name"), isFirst ? hostLabel() : basename(paths.dir)];
  const name = given
    ? parse(MachineName, given, "E_LINK", `"crossMachine.machineName" in ${paths.config}`)
    : parse(MachineName, keep(nameFile, usual) || usual, "E_LINK", nameFile);
  const id = keep(join(paths.dir, "machine.id"), crypto.randomUUID()) || name;
  return { name, id, bootId: crypto.randomUUID().slice(0, 13) };
}

/** The file's text, which is `first` if it had none. Mail waits under a machine's name, so that outlasts its host name. */
function keep(file: string, first: string): string {
  try {
    writeFileSync(file, first, { flag: "wx", mode: 0o600 });
  } catch (error) {
    if (errnoOf(error) !== "EEXIST") throw error;
  }
  return readFileSync(file, "utf8").trim();
}
