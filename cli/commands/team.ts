import { basename } from "node:path";
import { PERSON_FEATURE } from "../../protocol/frames.ts";
import { shortMessageId } from "../../protocol/messages.ts";
import { labelOf } from "../../protocol/names.ts";
import type { Need } from "../../protocol/person.ts";
import { describeNeed, takesAnswer } from "../../protocol/person.ts";
import { describeKind, PERSON, predicateOf } from "../../protocol/state.ts";
import type { PastTask, Team, Teammate, TeamTask } from "../../protocol/team.ts";
import { haltedWithoutTask, whyPaused } from "../../protocol/team.ts";
import { projectOf } from "../../system/project.ts";
import { abbreviateHome } from "../../util/directories.ts";
import { ageOf, count, oneLine } from "../../util/text.ts";
import type { Ruler } from "../layout.ts";
import { columns, rulerFor } from "../layout.ts";
import { connected } from "../membership.ts";
import type { OutputOptions } from "../output.ts";
import { print } from "../output.ts";

const NO_TEAM = "No session is connected, and no task is remembered.";

/** A heading, and below it some texts, each with the most lines that it may take. */
interface Item {
  heading: string;
  texts: [text: string, mostLines: number][];
}

export async function team(options: OutputOptions & { all?: boolean }): Promise<void> {
  const teams = await connected({}, (client) => {
    client.require(PERSON_FEATURE, "tell of a team");
    return client.call("team", { project: options.all ? undefined : projectOf(client.self) });
  });
  teams.sort((a, b) => urgencyOf(b) - urgencyOf(a) || basename(a.project).localeCompare(basename(b.project)));
  const ruler = await rulerFor(JSON.stringify(teams));
  await print(options, teams.map(jsonOf), teams.map((each) => describeTeam(each, ruler)).join("\n\n\n") || NO_TEAM);
}

function urgencyOf({ needs, paused, working }: Team): number {
  return needs.length > 0 ? 3 : paused.length > 0 ? 2 : Math.sign(working.length);
}

function jsonOf({ paused, ...rest }: Team): object {
  const withReasons = paused.map((task) => ({ ...task, stuck: undefined, reason: whyPaused(task) }));
  return { ...rest, paused: withReasons, ...totalOf(rest.sessions) };
}

function describeTeam(team: Team, ruler: Ruler): string {
  const { project, needs, paused, working, ended, endedEarlier, sessions } = team;
  const width = columns();
  const draw = ({ heading, texts }: Item): string[] => [
    ...ruler.wrap(oneLine(heading), width - 2).map((line) => `  ${line}`),
    ...texts.flatMap(([text, mostLines]) => {
      const lines = text ? ruler.wrap(oneLine(text), width - 4) : [];
      const last = ruler.cut(lines.slice(mostLines - 1).join(" "), width - 4);
      return [...lines.slice(0, mostLines - 1), last].filter(Boolean).map((line) => `    ${line}`);
    }),
  ];
  const section = (title: string, items: Item[], ...footnotes: (string | false)[]): string[] =>
    items.length === 0
      ? []
      : [
          "",
          title,
          ...items.flatMap(draw),
          ...footnotes.flatMap((heading) => (heading ? draw({ heading, texts: [] }) : [])),
        ];
  const halted = haltedWithoutTask(team).map((session) => haltedItem(session, project));
  const held = paused.map((task) => taskItem(task, `${capitalised(whyPaused(task))}.`));
  return [
    ruler.cut(oneLine(abbreviateHome(project)), width),
    ...section(
      "NEEDS YOU",
      needs.map(needItem),
      needs.some(({ kind }) => kind !== "dialog") &&
        `To ${needs.some(takesAnswer) ? "answer" : "read and dismiss"}: pi-intercom answer`,
    ),
    ...section("PAUSED", [...halted, ...held]),
    ...section(
      "WORKING",
      working.map((task) => taskItem(task)),
    ),
    ...section(
      ended.every(({ outcome }) => outcome === "done") ? "DONE" : "ENDED",
      ended.map(pastItem),
      endedEarlier > 0 && `… and ${endedEarlier} earlier`,
    ),
    ...(sessions.length > 0 ? ["", "SESSIONS", ...sessionLines(sessions, ruler, width)] : []),
  ].join("\n");
}

function needItem(need: Need): Item {
  const id = takesAnswer(need) ? ` · ${shortMessageId(need.id)}` : "";
  return { heading: `${describeNeed(need)} · ${ageOf(need.at)}${id}`, texts: [[oneLine(need.text, 400), 4]] };
}

function haltedItem(session: Teammate, project: string): Item {
  const { state, hasMissedResult } = session;
  const sentences = hasMissedResult
    ? [
        "It exited before a result came for it.",
        `To open it, in ${abbreviateHome(project)}: pi-intercom resume @project`,
      ]
    : [state ? `It ${predicateOf(state, PERSON)}.` : ""];
  return { heading: labelOf(session), texts: sentences.map((sentence) => [sentence, 3]) };
}

function taskItem({ id, at, from, to, text }: TeamTask, reason = ""): Item {
  const heading = `${labelOf(to)} for ${labelOf(from)} · ${ageOf(at)} · ${shortMessageId(id)}`;
  return {
    heading,
    texts: [
      [text, 1],
      [reason, 3],
    ],
  };
}

function pastItem({ id, endedAt, to, text, outcome, result, resultId }: PastTask): Item {
  const what = outcome === "done" ? "" : `${outcome} `;
  const shown = (outcome === "done" && resultId) || id;
  const heading = `${labelOf(to)} · ${what}${ageOf(endedAt)} ago · show ${shortMessageId(shown)}`;
  return {
    heading,
    texts: [
      [text, 1],
      [result && `→ ${result}`, 2],
    ],
  };
}

function sessionLines(sessions: Teammate[], { widthOf, cut }: Ruler, width: number): string[] {
  const isSummed = sessions.filter(({ tokensUsed }) => tokensUsed).length > 1;
  const rows = [
    ...sessions
      .map((session) => ({
        ...session,
        name: labelOf(session),
        words: session.state ? describeKind(session.state) : "",
      }))
      .sort((a, b) => a.name.localeCompare(b.name, undefined, { numeric: true })),
    ...(isSummed ? [{ name: "in all", words: "", ...totalOf(sessions) }] : []),
  ].map(({ name, words, tokensUsed, costUsd }) => [name, words, formatTokens(tokensUsed), formatCost(costUsd)]);
  const [names = 0, states = 0, tokens = 0, costs = 0] = [0, 1, 2, 3].map((index) =>
    Math.max(...rows.map((row) => widthOf(row[index] ?? ""))),
  );
  const room = width - 4 - (tokens && tokens + 2) - (costs && costs + 1);
  const nameWidth = Math.min(names, Math.max(Math.ceil(room / 2), room - states));
  const pad = (text: string, size: number): string =>
    cut(text, size) + " ".repeat(Math.max(0, size - widthOf(cut(text, size))));
  return rows.map(([name = "", state = "", used = "", cost = ""]) =>
    `  ${pad(name, nameWidth)}  ${pad(state, Math.min(states, room - nameWidth))}  ${used.padStart(tokens)} ${cost.padStart(costs)}`.trimEnd(),
  );
}

function totalOf(sessions: Teammate[]): Pick<Teammate, "tokensUsed" | "costUsd"> {
  const sum = (key: "tokensUsed" | "costUsd"): number | undefined =>
    sessions.reduce((total, session) => total + (session[key] ?? 0), 0) || undefined;
  return { tokensUsed: sum("tokensUsed"), costUsd: sum("costUsd") };
}

function formatTokens(tokens: number | undefined): string {
  if (!tokens) return "";
  if (tokens < 1000) return count(tokens, "token");
  return `${tokens < 999_500 ? `${Math.round(tokens / 1000)}k` : `${(tokens / 1e6).toFixed(1)}M`} tokens`;
}

function formatCost(usd: number | undefined): string {
  return usd ? `$${usd.toFixed(2)}` : "";
}

function capitalised(text: string): string {
  return text.charAt(0).toUpperCase() + text.slice(1);
}
