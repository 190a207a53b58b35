import { fileURLToPath } from "node:url";

/** This file stays one folder deep, so that the same relative path holds from here and from the bundles in dist. */
export const BROKER_SCRIPT = fileURLToPath(new URL("../dist/broker.cjs", import.meta.url));
