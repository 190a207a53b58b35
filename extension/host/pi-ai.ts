/** Only a handover on old pi needs this module. The build has it loaded by pi, which alone can find it. */
export const loadPiAi = (): Promise<typeof import("@mariozechner/pi-ai")> => import("@mariozechner/pi-ai");
