import { existsSync, rmSync, writeFileSync, writeSync } from "node:fs";
import type { Duplex } from "node:stream";
import { messageOf } from "../protocol/errors.ts";
import { TIMING } from "../protocol/limits.ts";
import { installedBuild } from "../system/build.ts";
import { readConfig } from "../system/config.ts";
import { type Paths, resolvePaths, securePaths } from "../system/paths.ts";
import { BROKER_FAILED, recordedPid } from "../system/processes.ts";
import { runtimeFault } from "../system/version.ts";
import { Broker } from "./broker.ts";
import { StateFiles } from "./channels/state-files.ts";
import { systemClock } from "./clock.ts";
import { Journal, type JournalOptions } from "./journal/journal.ts";
import { countUnread } from "./journal/replay.ts";
import { Links } from "./machines/links.ts";
import { overflowSweeper } from "./overflow.ts";
import { Person } from "./person/add-on.ts";
import { NotifyCommand } from "./person/notify-command.ts";
import { pipes } from "./process/pipes.ts";
import { unixSocket } from "./process/unix-socket.ts";
import { Starts } from "./starts/add-on.ts";
import { version1 } from "./version1/add-on.ts";

const STARTED_MS = 20;

/**
 * Mail lives on disk, so the heap holds little for long. By default V8 would let it grow by 50 MiB under load, and would
 * wake helper threads for collections that take less time than the waking.
 */
const HEAP_FLAGS = ["--semi-space-growth-factor=1", "--heap-growing-percent=150", "--no-parallel-scavenge"];

function keepHeapSmall(): void {
  if (process.versions.bun) return;
  void import("node:v8").then(({ setFlagsFromString }) => HEAP_FLAGS.map((flag) => setFlagsFromString(flag)));
}

async function serve(paths: Paths): Promise<void> {
  process.umask(0o077);
  securePaths(paths);
  process.chdir(paths.dir);

  let broker: Broker;
  const build = installedBuild();
  const means = { config: () => readConfig(paths).config, command: new NotifyCommand(paths.notifyFault) };
  const claim = process.platform === "win32" ? pipes : unixSocket;
  const listener = await claim(paths, (stream: Duplex) => broker.accept(stream));
  if (!listener) process.exit(0);

  // Without its lock this broker owns nothing any more, so it touches nothing on its way out.
  const assertOwner = (): void => {
    if (!listener.isHeld()) process.exit(0);
  };
  const exit = (): void => {
    assertOwner();
    listener.close();
    broker.stop();
    if (recordedPid(paths)?.pid === process.pid) rmSync(paths.pid, { force: true });
    listener.release();
    process.exit(0);
  };
  const open = (options: JournalOptions): void => {
    const store = new Journal(paths.dir, systemClock, { ...options, assertOwner });
    const onFailedWrite = (): void => open({ oneByOne: true });
    broker = new Broker({
      store,
      states: new StateFiles(paths.dir),
      clock: systemClock,
      build,
      addOns: [
        version1,
        (hub) => new Links(hub, paths),
        (hub) => new Person(hub, means),
        (hub) => new Starts(hub),
        (hub) => overflowSweeper(hub, paths.overflow),
      ],
      onIdle: exit,
      onFailedWrite,
    });
  };

  // A journal that cannot be opened must fail before anyone can connect.
  open({ fence: !listener.isPredecessorGone });
  if (!(await listener.open())) process.exit(0);
  writePid(paths);
  rmSync(paths.guests, { recursive: true, force: true });

  // Not sooner, since Node cannot use its compiled copies of its own modules once a flag has changed.
  setTimeout(keepHeapSmall, STARTED_MS);

  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, exit);
  setInterval(() => {
    assertOwner();
    broker.check();
    // A version 1 broker takes the socket without asking. Staying would split the sessions between the two.
    listener
      .open()
      .then((isOwn) => (isOwn ? existsSync(paths.pid) || writePid(paths) : exit()))
      .catch(die);
  }, TIMING.checkMs);
}

function writePid(paths: Paths): void {
  try {
    writeFileSync(paths.pid, `${process.pid}\n`);
  } catch {
    // The file is only information, and a full disk must not stop mail from being read.
  }
}

/** Standard error is the log, whose last line the client that started this process shows as the cause. */
function die(error: unknown, status = BROKER_FAILED): never {
  writeSync(2, `${messageOf(error)}\n`);
  process.exit(status);
}

const fault = runtimeFault();
if (fault) die(fault, 1);
const [, , flag, journal] = process.argv;
if (flag === "--count-unread" && journal) writeSync(1, String(countUnread(journal)));
else serve(resolvePaths()).catch(die);
