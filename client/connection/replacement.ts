import { setTimeout as sleep } from "node:timers/promises";
import type { Build } from "../../protocol/requests.ts";
import { installedBuild, isOlderBuild } from "../../system/build.ts";
import type { Settings } from "../../system/config.ts";
import { Launch } from "./launch.ts";

const MOST_TRIES = 3;
const LONGEST_MS = 8000;

/** Starts this install's broker whenever an older one is serving. The new broker ends the old one itself. */
export class Replacement {
  /** Settles when the client has connected again, or the new broker has given up. */
  underWay: Promise<unknown> | undefined;
  private end: (() => void) | undefined;
  private tries = 0;

  constructor(private readonly settings: Settings) {}

  /** Call on each connection. One that cannot be replaced, as in another container, is not tried for ever. */
  connectedTo(running: Build): void {
    this.end?.();
    this.underWay = undefined;
    if (!isOlderBuild(running, installedBuild())) this.tries = 0;
    else if (++this.tries <= MOST_TRIES) {
      const reconnected = new Promise<void>((resolve) => {
        this.end = resolve;
      });
      const timeout = sleep(LONGEST_MS, undefined, { ref: false });
      this.underWay = Promise.race([reconnected, new Launch(this.settings).ended, timeout]);
    }
  }
}
