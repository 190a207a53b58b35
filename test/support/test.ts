import { test as base } from "vitest";
import { Fleet } from "./machines.ts";
import { World } from "./world.ts";

export const test = base.extend({
  // biome-ignore lint/correctness/noEmptyPattern: vitest finds a fixture's dependencies in this pattern
  world: async ({}, use) => {
    const world = new World();
    await use(world);
    await world.close();
  },
  // biome-ignore lint/correctness/noEmptyPattern: as above
  fleet: async ({}, use) => {
    const fleet = new Fleet();
    await use(fleet);
    await fleet.close();
  },
});
