import { once } from "node:events";
import type { Interface } from "node:readline";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import type { Client } from "../../client/client.ts";
import { errnoOf, messageOf } from "../../protocol/errors.ts";
import { PERSON_FEATURE } from "../../protocol/frames.ts";
import { isMessageId, shortMessageId } from "../../protocol/messages.ts";
import { labelOf, refOf } from "../../protocol/names.ts";
import type { Need } from "../../protocol/person.ts";
import { describeNeed, takesAnswer } from "../../protocol/person.ts";
import type { Message } from "../../protocol/schemas/message.ts";
import { requirePerson } from "../../system/agent-shell.ts";
import { abbreviateHome } from "../../util/directories.ts";
import { ageOf, inertText, oneLine } from "../../util/text.ts";
import { readMessage } from "../input.ts";
import { columns, rulerFor } from "../layout.ts";
import { connected } from "../membership.ts";
import type { OutputOptions } from "../output.ts";
import { contentOf, print } from "../output.ts";

const NOTHING = "Nothing needs you.";
/** Lines that come this close together were pasted, and are one answer. */
const PASTE_MS = 100;

export async function answer(id: string | undefined, text: string | undefined, options: OutputOptions): Promise<void> {
  requirePerson("An answer");
  const isInteractive = process.stdin.isTTY && process.stdout.isTTY && !options.json && text === undefined;
  const given = id !== undefined && !isInteractive && (await readMessage(text === undefined ? [id] : [id, text], {}));
  await connected({}, async (client) => {
    client.require(PERSON_FEATURE, "take an answer");
    if (given) {
      const need = await give(client, given.to, given.draft.content);
      return print(options, { id: need?.id ?? id, to: need && refOf(need.from) }, describeAnswered(need));
    }
    const needs = (await client.call("needs", {})).filter((need) => id === undefined || isMessageId(need.id, id));
    // The broker has the words for an id that is not open.
    if (id !== undefined && needs.length === 0) await client.call("answer", { messageId: id });
    if (isInteractive && needs.length > 0) return goThrough(client, needs);
    const shown = await Promise.all(needs.map((need) => describe(client, need)));
    const advice = needs.some(takesAnswer) ? ['To answer: pi-intercom answer <id> "<text>"'] : [];
    await print(options, needs, [...shown, ...advice].join("\n\n") || NOTHING);
  });
}

function give(client: Client, messageId: string, content: Message["content"]): Promise<Need | null> {
  return client.call("answer", { messageId, answer: { id: crypto.randomUUID(), content } });
}

function describeAnswered(need: Need | null): string {
  return need ? `Answered ${labelOf(need.from)}.` : "Answered.";
}

/** Shows each in turn. What is typed goes to the question above it and to no other. */
async function goThrough(client: Client, needs: Need[]): Promise<void> {
  const terminal = createInterface({ input: process.stdin, output: process.stdout, prompt: "> " });
  const closed = once(terminal, "close").then(() => undefined);
  const say = async (text: string): Promise<void> => print({}, undefined, await fitted(text));
  try {
    for (const [index, need] of needs.entries()) {
      await print({}, undefined, `${index > 0 ? "\n" : ""}${await describe(client, need)}`);
      if (need.kind === "note") await client.call("answer", { messageId: need.id }).catch(() => undefined);
      if (need.kind === "dialog") await say("Answer that in its own terminal.");
      if (!takesAnswer(need)) continue;
      await say("Your answer, or Enter to skip:");
      const text = await Promise.race([readAnswer(terminal), closed]);
      if (text === undefined) return;
      const outcome = text && (await give(client, need.id, { text }).then(describeAnswered, describeRefusal));
      await say(outcome || "Skipped. It stays open.");
    }
  } finally {
    terminal.close();
  }
}

function describeRefusal(error: unknown): string {
  process.exitCode = 1;
  return errnoOf(error) === "E_REPLY_TARGET" ? "Not sent: that question has ended meanwhile." : messageOf(error);
}

async function readAnswer(terminal: Interface): Promise<string> {
  const lines: string[] = [];
  const collect = (line: string): void => void lines.push(line);
  // Whatever was typed before the question was shown is not for it.
  terminal.write(null, { ctrl: true, name: "u" });
  terminal.on("line", collect).prompt();
  await once(terminal, "line");
  for (let seen = 0; seen < lines.length; await sleep(PASTE_MS)) seen = lines.length;
  terminal.off("line", collect);
  return [...lines, terminal.line].join("\n").trim();
}

async function describe(client: Client, need: Need): Promise<string> {
  const { id, at, from, project } = need;
  const whole = await client.call("message", { messageId: id, from: from.id }).catch(() => undefined);
  const facts = [abbreviateHome(project), `${ageOf(at)} ago`, takesAnswer(need) && shortMessageId(id)].filter(Boolean);
  const heading = await fitted(`${describeNeed(need)}\n${oneLine(facts.join(" · "))}`);
  return `${heading}\n${await fitted(whole ? contentOf(whole.message) : need.text, "  ")}`.trimEnd();
}

/** Wrapped here, so that no line of a peer's text begins where a heading does. */
async function fitted(text: string, indent = ""): Promise<string> {
  const inert = inertText(text).replaceAll("\t", "  ").trimEnd();
  const { wrap } = await rulerFor(inert);
  const lines = inert.split("\n").flatMap((line) => wrap(line, columns() - indent.length));
  return lines.map((line) => (indent + line).trimEnd()).join("\n");
}
