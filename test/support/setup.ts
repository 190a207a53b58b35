import fc from "fast-check";
import { SEED } from "./summary.ts";

fc.configureGlobal({ seed: SEED });
