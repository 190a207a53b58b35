// A link over the standard input and output of a command, such as ssh, that ends in `pi-intercom link stdio`.

import { once } from "node:events";
import type { Readable, Writable } from "node:stream";
import { errnoOf } from "../../protocol/errors.ts";
import { UPDATE_ADVICE } from "../../protocol/far-frames.ts";
import { FrameDecoder, HEADER_BYTES } from "../../protocol/framing.ts";
import type { Settings } from "../../system/config.ts";
import { spawn } from "../../system/programs.ts";
import { endOf } from "../../util/characters.ts";
import { oneLine } from "../../util/text.ts";
import { openBrokerEnd } from "../broker-end.ts";
import { type Identity, identityOf } from "../identity.ts";
import { PULSE } from "../packets.ts";
import { Tunnel } from "../tunnel.ts";
import { greet, readGreeting } from "./greeting.ts";
import { type Exit, firstTry, isLoginRefused, isNotFound, nextTry } from "./ssh.ts";

const GREETING_MS = 15_000;
const MOST_PACKET_BYTES = 1024 * 1024;

export class LoginRefused extends Error {}

/** Runs the command of the link `name`. It only ever rejects, with why the link has ended. */
export async function dialPipe(settings: Settings, name: string, stored: string[], onUp: () => void): Promise<never> {
  for (let command = firstTry(stored); ; ) {
    const exit = await runCommand(settings, name, command, onUp);
    const next = exit.wasGreeted ? undefined : nextTry(stored, command, exit);
    if (!next) throw explainExit(command[0] ?? "", exit);
    command = next;
  }
}

async function runCommand(
  settings: Settings,
  name: string,
  [program = "", ...args]: string[],
  onUp: () => void,
): Promise<Exit & { wasGreeted: boolean }> {
  const self = identityOf(settings);
  // No terminal is there to ask for a password in, and no window may open instead.
  const child = spawn(program, args, { env: { ...process.env, SSH_ASKPASS_REQUIRE: "never" }, windowsHide: true });
  process.on("exit", () => child.kill());
  let [said, wasGreeted] = ["", false];
  const note = (text: string): void => {
    said = endOf(said + text, 2000);
  };
  child.stderr.setEncoding("utf8").on("data", note);
  child.stdin.on("error", () => undefined);
  const ended = once(child, "close").then(
    ([status]) => ({ status, said, wasGreeted }),
    (error: unknown) =>
      Promise.reject(errnoOf(error) === "ENOENT" ? new Error(`there is no program "${program}"`) : error),
  );
  const silence = new Promise<never>((_, reject) =>
    setTimeout(() => wasGreeted || reject(explainSilence(said)), GREETING_MS),
  );
  const serve = async (): Promise<never> => {
    const far = await readGreeting(self, child.stdout, note);
    [said, wasGreeted] = ["", true];
    // Before the other side hears of this link, which it would take for the successor of any other from here.
    const broker = await openBrokerEnd(settings, { machine: name, link: name, machineId: far.id, byHand: true });
    greet(self, child.stdin);
    return carry(broker, self, far, child.stdout, child.stdin, onUp);
  };
  return Promise.race([ended, silence, serve()]);
}

/** The far end of `dialPipe`. Resolves when the other side hangs up. */
export async function servePipe(settings: Settings, input: Readable, output: Writable): Promise<void> {
  const self = identityOf(settings);
  const ignore = (): void => undefined;
  const serve = async (): Promise<never> => {
    greet(self, output);
    const far = await readGreeting(self, input, ignore);
    const broker = await openBrokerEnd(settings, { machine: far.name, machineId: far.id, byHand: true });
    return carry(broker, self, far, input, output, ignore);
  };
  await Promise.race([once(input, "end"), serve()]);
}

function explainSilence(said: string): Error {
  const last = said.trim() && ` It last printed "${lastLineOf(said)}".`;
  return new Error(
    `Nothing answered in ${GREETING_MS / 1000} s. The command must end in "pi-intercom link stdio", and ask nothing.${last}`,
  );
}

function explainExit(program: string, exit: Exit): Error {
  const { said } = exit;
  const ended = (line: string, advice = ""): string => `${program} ended${line ? `: ${line}` : "."} ${advice}`.trim();
  const lineWith = (pattern: RegExp): string => lastLineOf(pattern.exec(said)?.[0] ?? said);
  if (isLoginRefused(exit))
    return new LoginRefused(ended(lastLineOf(said), "A link cannot ask you anything, so the login must work by key."));
  if (isNotFound(exit)) {
    const advice = "Install pi-intercom there, or give its full path with --remote-command.";
    return new Error(ended(lineWith(/.*(pi-intercom|node|command).*(not found|No such file|Install Node).*/), advice));
  }
  if (/unknown command/i.test(said))
    return new Error(ended(lineWith(/.*unknown command.*/i), `The version there has no links. ${UPDATE_ADVICE}`));
  return new Error(ended(lastLineOf(said)));
}

function lastLineOf(text: string): string {
  return oneLine(text.trim().split("\n").at(-1) ?? "", 600).replace(/^pi-intercom: (E_LINK: )?/, "");
}

/** A packet is sent as a frame is, behind its length. An empty one is a beat. */
function carry(
  broker: Awaited<ReturnType<typeof openBrokerEnd>>,
  { bootId }: Identity,
  far: Identity,
  input: Readable,
  output: Writable,
  onUp: () => void,
): Promise<never> {
  return new Promise((_, onFailure) => {
    const send = async (packet: Buffer): Promise<void> => {
      const length = Buffer.allocUnsafe(HEADER_BYTES);
      length.writeUInt32BE(packet.length);
      output.write(Buffer.concat([length, packet]));
    };
    const tunnel = new Tunnel({
      broker,
      carrier: { mostBytes: MOST_PACKET_BYTES, mayLose: false, send },
      bootId,
      onSettled: onUp,
      onFailure,
    });
    tunnel.meet(far.bootId);

    let missed = 0;
    setInterval(() => {
      if (++missed > PULSE.mostMissed)
        onFailure(new Error(`nothing has been heard for ${(PULSE.everyMs * PULSE.mostMissed) / 1000} s`));
      void send(Buffer.alloc(0));
    }, PULSE.everyMs);

    const decoder = new FrameDecoder(MOST_PACKET_BYTES);
    const read = async (): Promise<void> => {
      for await (const chunk of input) {
        missed = 0;
        decoder.push(chunk);
        for (let packet = decoder.nextBytes(); packet; packet = decoder.nextBytes())
          await tunnel.receive(packet.subarray(HEADER_BYTES));
      }
    };
    read().catch(onFailure);
  });
}
