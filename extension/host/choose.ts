import { abilitiesOf, isOmp } from "./abilities.ts";
import type { Host, HostContext } from "./host.ts";
import { OmpHost } from "./omp/host.ts";
import { SettlingHost } from "./settling-host.ts";
import { SilentHost } from "./silent-host.ts";

export function hostFor(hostContext: HostContext): Host {
  const abilities = abilitiesOf(hostContext.pi);
  if (isOmp(hostContext.pi)) return new OmpHost(hostContext, abilities);
  return abilities.settles ? new SettlingHost(hostContext, abilities) : new SilentHost(hostContext, abilities);
}
