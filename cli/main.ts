import { CommanderError } from "commander";
import { errnoOf, IntercomError, messageOf } from "../protocol/errors.ts";
import { NOT_FOUND } from "../system/processes.ts";
import { runtimeFault } from "../system/version.ts";
import { complain } from "./output.ts";
import { buildProgram } from "./program.ts";

/** Reports a failure in one line, and returns the exit status. */
function report(error: unknown): number {
  // The reader has all that it wants, as with `| head`.
  if (errnoOf(error) === "EPIPE") return 0;
  if (error instanceof CommanderError) {
    if (error.exitCode === 0) return 0;
    const fault = error.code === "commander.help" ? "Name a command." : error.message.replace(/^error: /, "");
    const isText = error.code === "commander.unknownOption" && /'-.*\s.*'/s.test(error.message);
    complain(`${fault} (${isText ? 'put "--" before a text that starts with "-"' : 'see "pi-intercom --help"'})`);
    return 1;
  }
  complain(error instanceof IntercomError ? `${error.code}: ${error.message}` : messageOf(error));
  return errnoOf(error) === "E_ASK_TIMEOUT" ? 2 : 1;
}

const fault = runtimeFault();
if (fault) {
  complain(fault);
  // The other end of a link then looks for a newer Node, as it does where there is none.
  process.exit(NOT_FOUND);
}

// A failed write also reaches its own callback, which is where it is handled.
process.stdout.on("error", () => undefined);
buildProgram()
  .parseAsync()
  .catch((error: unknown) => {
    process.exitCode = report(error);
  });
