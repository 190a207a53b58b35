import { CONNECTING } from "../../protocol/far-frames.ts";
import { TIMING } from "../../protocol/limits.ts";
import type { Hub } from "../hub.ts";
import { changeAsk, failAsk } from "../mail/asks.ts";
import { isReachable } from "../sessions/members.ts";
import { setLeftAt } from "./far-sessions.ts";
import type { Machine } from "./machine.ts";

/** Times how long each machine has been out of reach, and counts it as lost once that is too long. */
export class Outages {
  private readonly timers = new Map<Machine, () => void>();

  constructor(private readonly hub: Hub) {}

  setFault(machine: Machine, fault: string | undefined): void {
    // While it tries again, the last reason is still the best.
    if (fault !== CONNECTING || machine.fault === undefined) machine.fault = fault;
    this.hub.events.emit("waitsAffected");
    if (fault === undefined) this.end(machine);
    else if (!this.timers.has(machine)) {
      const cancel = this.hub.clock.after(machine.outageMs ?? TIMING.outageMs, () => this.lose(machine));
      this.timers.set(machine, cancel);
    }
  }

  end(machine: Machine): void {
    this.timers.get(machine)?.();
    this.timers.delete(machine);
    machine.isLost = false;
  }

  /** Its sessions count as away from now on, and nobody waits across the link any more. Its mail stays. */
  lose(machine: Machine): void {
    const { hub } = this;
    machine.isLost = true;
    for (const member of machine.members) if (isReachable(member)) setLeftAt(hub, member, hub.clock.now());
    for (const each of machine.outgoing.values()) failAsk(hub, each);
    for (const each of machine.incoming.values()) if (each.ask === "waiting") changeAsk(hub, each, { ask: "late" });
  }

  stop(): void {
    for (const cancel of this.timers.values()) cancel();
  }
}
