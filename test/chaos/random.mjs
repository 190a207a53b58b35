/** A small seeded generator (Lehmer's). It fixes the traffic and the plan of faults; the system decides the timing. */
export function randomFrom(seed) {
  let state = (Math.abs(seed * 7919) % 2_147_483_646) + 1;
  return (below) => {
    state = (state * 48_271) % 2_147_483_647;
    return Math.floor((state / 2_147_483_647) * below);
  };
}
