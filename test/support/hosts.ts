import { join } from "node:path";
import { fileURLToPath } from "node:url";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url)).replace(/[/\\]$/, "");
export const HOST_MODULES = join(ROOT, "test/hosts/node_modules");
export const CLI = join(ROOT, "dist/cli.js");

export interface Host {
  version: string;
  node: string;
  cli: string;
  sdk: string;
}

function host(version: string, node: string, home: string, cli: string): Host {
  return { version, node, cli: join(home, cli), sdk: join(home, "dist/index.js") };
}

export const OLD_PI = host(
  "0.73",
  process.execPath,
  join(ROOT, "node_modules/@mariozechner/pi-coding-agent"),
  "dist/cli.js",
);
export const NEW_PI = host(
  "1.10",
  join(HOST_MODULES, ".node/bin/node"),
  join(HOST_MODULES, "@earendil-works/pi-coding-agent"),
  "dist/bundle/cli.js",
);
/** Between the two: it settles its runs as 1.10 does, but must be woken as 0.73 is. */
export const MIDDLE_PI = host("1.0", NEW_PI.node, join(HOST_MODULES, "pi-1.0"), "dist/bundle/cli.js");
export const HOSTS = [OLD_PI, NEW_PI];
