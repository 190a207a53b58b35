import { abilitiesOf } from "./abilities.ts";
import type { Host, Surroundings } from "./host.ts";
import { SettlingHost } from "./settling-host.ts";
import { SilentHost } from "./silent-host.ts";

export function hostFor(surroundings: Surroundings): Host {
  const abilities = abilitiesOf();
  return abilities.settles ? new SettlingHost(surroundings, abilities) : new SilentHost(surroundings, abilities);
}
