import { abilitiesOf, isOmp } from "./abilities.ts";
import type { Host, Surroundings } from "./host.ts";
import { OmpHost } from "./omp/host.ts";
import { SettlingHost } from "./settling-host.ts";
import { SilentHost } from "./silent-host.ts";

export function hostFor(surroundings: Surroundings): Host {
  const abilities = abilitiesOf(surroundings.pi);
  if (isOmp(surroundings.pi)) return new OmpHost(surroundings, abilities);
  return abilities.settles ? new SettlingHost(surroundings, abilities) : new SilentHost(surroundings, abilities);
}
