import { copyFileSync, mkdirSync, renameSync, rmSync, symlinkSync } from "node:fs";
import { dirname, join } from "node:path";

const LAYOUTS = {
  Homebrew: { versions: "brew/Cellar/node", link: "brew/opt/node" },
  mise: { versions: "mise/installs/node", link: "mise/installs/node/latest" },
};

/** A real Node, laid out as this manager does. `upgrade` leaves nothing at `path`. */
export function managedNode(world, manager) {
  const [versions, link] = Object.values(LAYOUTS[manager]).map((path) => join(world.home, path));
  const [old, next] = [join(versions, "22.1.0"), join(versions, "24.0.1")];
  const path = join(old, "bin/node");
  for (const folder of [dirname(path), dirname(link)]) mkdirSync(folder, { recursive: true });
  copyFileSync(process.execPath, path);
  symlinkSync(old, link);
  const upgrade = () => {
    renameSync(old, next);
    rmSync(link);
    symlinkSync(next, link);
  };
  return { path, upgrade };
}
