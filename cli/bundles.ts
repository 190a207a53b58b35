/** The parts that are bundles of their own, so that only the commands that use one load it and its dependencies. */
interface Bundles {
  link: typeof import("../machines/manage.ts");
  mcp: typeof import("../agents/mcp/main.ts");
  setup: typeof import("../agents/setup/main.ts");
}

export function loadBundle<N extends keyof Bundles>(name: N): Promise<Bundles[N]> {
  return import(new URL(`./${name}.js`, import.meta.url).href);
}
