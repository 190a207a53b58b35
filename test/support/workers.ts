import { chmodSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "./hosts.ts";
import { isAlive } from "./world.ts";

/**
 * Puts a `pi` on the world's path, and keeps any detached tmux in its home. A session that is started under one of
 * `names` has the scripted model of that name, whatever it was told. Returns those models.
 */
export async function installPi(world, host, names = []) {
  const models = {};
  for (const name of names) models[name] = await world.model(`for-${name}`);
  const own = names.map((name) => `${name}) set -- "$@" --model scripted/for-${name};;`).join(" ");
  const script = `#!/bin/sh\ncase "$PI_INTERCOM_NAME" in ${own} esac\nexec '${host.node}' '${host.cli}' -e '${ROOT}' "$@"\n`;
  chmodSync(world.file(join(world.home, "bin/pi"), script), 0o755);
  Object.assign(world.env, { PATH: `${join(world.home, "bin")}:${world.env.PATH}`, TMUX_TMPDIR: world.folder("tmux") });
  return models;
}

/** The ids of the running processes of this world whose command lines match. */
export function processesOf(world, pattern) {
  return readdirSync("/proc")
    .map(Number)
    .filter((pid) => {
      try {
        const isOurs = readFileSync(`/proc/${pid}/environ`, "utf8").includes(`HOME=${world.home}\0`);
        return (
          isOurs && isAlive(pid) && pattern.test(readFileSync(`/proc/${pid}/cmdline`, "utf8").replaceAll("\0", " "))
        );
      } catch {
        return false;
      }
    });
}
