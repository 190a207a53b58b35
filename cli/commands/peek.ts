import { peekOf } from "../../client/library/library.ts";
import { describeActivity, describeTask } from "../../client/peek.ts";
import { untilFinished } from "../../client/wait.ts";
import { displayName, nameAndId } from "../../protocol/names.ts";
import { oneLine } from "../../util/text.ts";
import { connected } from "../membership.ts";
import { indented, type OutputOptions, print } from "../output.ts";

export async function peek(to: string, options: OutputOptions): Promise<void> {
  const found = await connected({}, (client) => client.call("peek", { to }));
  const lines = [
    `${nameAndId(found.session)}: ${describeActivity(found)}`,
    ...found.tasks.map((task) => `Open ${describeTask(task, `from ${displayName(task.from)}`)}`),
  ].map((line) => oneLine(line));
  if (found.lastWords) lines.push("Last words:", indented(found.lastWords));
  await print(options, peekOf(found), lines.join("\n"));
}

export async function wait(to: string, options: OutputOptions & { timeoutMs?: number }): Promise<void> {
  const found = await connected({}, (client) => untilFinished(client, to, options));
  await print(options, peekOf(found), found.lastWords ?? "");
}
