// A link over the standard input and output of a command, such as ssh, that ends in `pi-intercom link stdio`.

import { spawn } from "../../client/programs.ts";
import { once } from "node:events";
import type { Readable, Writable } from "node:stream";
import * as v from "valibot";
import type { Settings } from "../../client/config.ts";
import { errnoOf, IntercomError } from "../../protocol/errors.ts";
import { RENAME_ADVICE } from "../../protocol/far-frames.ts";
import { FrameDecoder, HEADER_BYTES } from "../../protocol/framing.ts";
import { Id, MachineName } from "../../protocol/schemas.ts";
import { oneLine } from "../../protocol/text.ts";
import { openBrokerEnd } from "../broker-end.ts";
import { type Identity, identityOf } from "../identity.ts";
import { Line } from "../line.ts";
import { Life, PULSE } from "../packets.ts";

const GREETING = "pi-intercom link 1 ";
const GREETING_MS = 15_000;
const MOST_PACKET_BYTES = 1024 * 1024;
const Hello = v.object({ name: MachineName, id: Id, life: Life });

/** Runs the command of the link `name`. It only ever rejects, with why the link has ended. */
export async function dialPipe(
  settings: Settings,
  name: string,
  [program = "", ...args]: string[],
  onUp: () => void,
): Promise<never> {
  const self = identityOf(settings);
  // No terminal is there to ask for a password in, and no window may open instead.
  const child = spawn(program, args, { env: { ...process.env, SSH_ASKPASS_REQUIRE: "never" }, windowsHide: true });
  process.on("exit", () => child.kill());
  let said = "";
  child.stderr.setEncoding("utf8").on("data", (text: string) => {
    said = (said + text).slice(-2000);
  });
  child.stdin.on("error", () => undefined);
  const ended = once(child, "close").then(
    ([status]) => Promise.reject(new Error(explainEnd(program, status, said))),
    (error: unknown) =>
      Promise.reject(errnoOf(error) === "ENOENT" ? new Error(`there is no program "${program}"`) : error),
  );
  const serve = async (): Promise<never> => {
    const far = await readGreeting(self, child.stdout, () => said);
    // Before the other side hears of this link, which it would take for the successor of any other from here.
    const broker = await openBrokerEnd(settings, { machine: name, link: name, machineId: far.id });
    greet(self, child.stdin);
    return carry(broker, self, far, child.stdout, child.stdin, onUp);
  };
  return Promise.race([ended, serve()]);
}

/** The far end of `dialPipe`. Resolves when the other side hangs up. */
export async function servePipe(settings: Settings, input: Readable, output: Writable): Promise<void> {
  const self = identityOf(settings);
  const serve = async (): Promise<never> => {
    greet(self, output);
    const far = await readGreeting(self, input, () => "");
    return carry(
      await openBrokerEnd(settings, { machine: far.name, machineId: far.id }),
      self,
      far,
      input,
      output,
      () => undefined,
    );
  };
  await Promise.race([once(input, "end"), serve()]);
}

function explainEnd(program: string, status: unknown, said: string): string {
  const lastLine = oneLine(said.trim().split("\n").at(-1) ?? "", 600).replace(/^pi-intercom: (E_LINK: )?/, "");
  const advice =
    status === 127
      ? ' Install pi-intercom there, or give its full path as "crossMachine.remoteCommand" in the config here.'
      : /Permission denied|password|Host key verification/i.test(said)
        ? " A link cannot ask you anything, so the login must work without a question, by key."
        : "";
  return `${program} ended${lastLine ? `: ${lastLine}` : "."}${advice}`;
}

function greet(self: Identity, output: Writable): void {
  output.write(`${GREETING}${JSON.stringify(self)}\n`);
}

/** The other side's greeting must be the very first thing that comes. `said` is what its command has complained of. */
function readGreeting(self: Identity, input: Readable, said: () => string): Promise<Identity> {
  return new Promise((resolve, reject) => {
    const fail = (text: string): void => reject(new IntercomError("E_LINK", text));
    const timer = setTimeout(() => {
      const last = said().trim() && ` It last said: "${oneLine(said().trim().split("\n").at(-1) ?? "", 200)}"`;
      fail(
        `Nothing answered in ${GREETING_MS / 1000} s. The command must end in "pi-intercom link stdio", and ask nothing.${last}`,
      );
    }, GREETING_MS);
    let bytes = Buffer.alloc(0);
    const read = (chunk: Buffer): void => {
      bytes = Buffer.concat([bytes, chunk]);
      const end = bytes.indexOf("\n");
      const text = bytes.toString("utf8", 0, end === -1 ? 1024 : end);
      if (end === -1 && bytes.length < 1024 && GREETING.startsWith(text.slice(0, GREETING.length))) return;
      clearTimeout(timer);
      input
        .off("data", read)
        .pause()
        .unshift(bytes.subarray(end + 1));
      const far = helloIn(text);
      if (!far)
        fail(
          `The other side printed "${oneLine(text, 100)}" where pi-intercom should have answered. Keep login messages and prompts off its standard output, and give ssh or docker no -t.`,
        );
      else if (far.id === self.id && far.name === self.name)
        fail("The command leads back to this machine's own intercom.");
      else if (far.name === self.name) fail(`Both machines are called "${self.name}". ${RENAME_ADVICE}`);
      else resolve(far);
    };
    input.on("data", read);
  });
}

function helloIn(line: string): Identity | undefined {
  try {
    return line.startsWith(GREETING) ? v.parse(Hello, JSON.parse(line.slice(GREETING.length))) : undefined;
  } catch {
    return undefined;
  }
}

/** A packet is sent as a frame is, behind its length. An empty one is a beat. */
function carry(
  broker: Awaited<ReturnType<typeof openBrokerEnd>>,
  { life }: Identity,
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
    const line = new Line({
      broker,
      carrier: { mostBytes: MOST_PACKET_BYTES, mayLose: false, send },
      life,
      onUp,
      onFailure,
    });
    line.meet(far.life);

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
          await line.receive(packet.subarray(HEADER_BYTES));
      }
    };
    read().catch(onFailure);
  });
}
