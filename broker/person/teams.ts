// Gathers what `pi-intercom team` and the overlay show.

import { gistOf, LAST_WORDS_FOLLOW } from "../../protocol/messages.ts";
import { peerOf } from "../../protocol/names.ts";
import type { Stuck } from "../../protocol/outlook.ts";
import type { Need } from "../../protocol/person.ts";
import { isPersonNeeded } from "../../protocol/state.ts";
import type { PastTask, Team, Teammate, TeamTask } from "../../protocol/team.ts";
import { projectOf } from "../../system/project.ts";
import { oneLine } from "../../util/text.ts";
import type { Hub } from "../hub.ts";
import type { TaskRecord } from "../journal/records.ts";
import { previewOf } from "../mail/delivery.ts";
import { searchHistory } from "../mail/history.ts";
import type { LiveMail, Member, Scope } from "../sessions/members.ts";
import { inOrder, isModel, isReachable } from "../sessions/members.ts";
import { noteSuspended } from "../sessions/watchdog.ts";
import { hasMissedResult } from "../tasks/ended-tasks.ts";
import { Judgement } from "../waits/rule.ts";

const MOST_ENDED = 10;
const RESULT_CHARS = 200;
/** Texts are looked up again after this long, since the history may have deleted them. */
const TEXTS_FRESH_MS = 10 * 60_000;

interface Past {
  record: TaskRecord;
  lead: Member;
  worker: Member;
}

type Texts = Pick<PastTask, "text" | "result">;

/** One project's part of everything. */
interface Parts {
  members: Set<Member>;
  needs: Need[];
  tasks: LiveMail[];
  past: Past[];
}

export class Teams {
  /** An open overlay asks every second, and these take a search of the history. */
  private readonly found = new WeakMap<TaskRecord, { texts: Texts; at: number }>();

  constructor(private readonly hub: Hub) {}

  /** The team of `wanted`, if it has one, and otherwise all. Other machines' needs are added to either. */
  report(scopes: Scope[], wanted: string | undefined): Promise<Team[]> {
    const all = this.partsByProject(scopes);
    const own = all.get(wanted ?? "");
    const isShown = ([project, { needs }]: [string, Parts]): boolean =>
      !own ||
      project === wanted ||
      (needs.length > 0 && needs.every(({ from, project: its }) => from.machine && its === project));
    return Promise.all([...all].filter(isShown).map(([project, parts]) => this.teamOf(project, parts)));
  }

  private partsByProject(scopes: Scope[]): Map<string, Parts> {
    const all = new Map<string, Parts>();
    const partsOf = (project: string): Parts => {
      const parts = all.get(project) ?? { members: new Set(), needs: [], tasks: [], past: [] };
      all.set(project, parts);
      return parts;
    };
    const homesOf = (lead: Member, worker: Member): Parts[] => {
      const settled = [lead, worker].filter(({ machine, session }) => !machine && !session.roaming);
      const parties = settled.length > 0 ? settled : [lead.machine ? worker : lead];
      return [...new Set(parties.map(({ session }) => projectOf(session)))].map(partsOf);
    };
    const members = scopes.flatMap((scope) => [...scope.all()]);
    for (const task of inOrder(new Set(members.flatMap(({ tasks }) => [...tasks])))) {
      for (const parts of homesOf(task.lead, task.to)) {
        parts.tasks.push(task);
        parts.members.add(task.lead).add(task.to);
      }
    }
    for (const record of this.hub.ledger.endedTasks.all.reverse()) {
      const scope = scopes.find(({ id }) => id === record.scope);
      const [lead, worker] = [scope?.byId(record.from), scope?.byId(record.to)];
      if (lead && worker) for (const { past } of homesOf(lead, worker)) past.push({ record, lead, worker });
    }
    for (const member of members) {
      const { machine, session, needs } = member;
      if (!machine && isReachable(member) && isModel(session)) partsOf(projectOf(session)).members.add(member);
      // A worker's need is that of each team that it works in.
      const teams = needs && !session.roaming ? [...all.values()].filter(({ members }) => members.has(member)) : [];
      for (const need of needs?.open ?? [])
        for (const parts of teams.length > 0 ? teams : [partsOf(need.project)]) parts.needs.push(need);
    }
    return all;
  }

  private async teamOf(project: string, { members, needs, tasks, past }: Parts): Promise<Team> {
    const { hub } = this;
    noteSuspended(hub, [...members]);
    const latest = past.sort((a, b) => b.record.at - a.record.at).slice(0, MOST_ENDED);
    const involved = new Set([...members, ...latest.flatMap(({ lead, worker }) => [lead, worker])]);
    const judgement = new Judgement(hub.clock.now(), "pause");
    const judged = tasks.map((task) => {
      const { id, at, lead, to } = task;
      const summary: TeamTask = { id, at, from: lead.ref, to: to.ref, text: previewOf(hub, task) };
      return { summary, stuck: whyPaused(task, judgement) };
    });
    return {
      project,
      needs: needs.sort((a, b) => a.at - b.at),
      paused: judged.flatMap(({ summary, stuck }) => (stuck ? { ...summary, stuck } : [])),
      working: judged.flatMap(({ summary, stuck }) => (stuck ? [] : summary)),
      sessions: [...involved].filter(({ session }) => isModel(session)).map((each) => teammateOf(each, past)),
      endedEarlier: past.length - latest.length,
      ended: await Promise.all(latest.map((each) => this.pastTaskOf(each))),
    };
  }

  private async pastTaskOf({ record, lead, worker }: Past): Promise<PastTask> {
    const { id, at, outcome, resultId } = record;
    const now = this.hub.clock.now();
    let found = this.found.get(record);
    if (!found || now - found.at > TEXTS_FRESH_MS) {
      found = { texts: await findTexts(this.hub, record, lead), at: now };
      this.found.set(record, found);
    }
    return { id, endedAt: at, from: lead.ref, to: worker.ref, outcome, resultId, ...found.texts };
  }
}

/** How a task and its result begin. Each is empty if the history no longer has it. */
async function findTexts(hub: Hub, { id, outcome, resultId }: TaskRecord, lead: Member): Promise<Texts> {
  const find = async (messageId: string | undefined) =>
    messageId ? (await searchHistory(hub, lead.scope, { messageId, limit: 1 }))[0] : undefined;
  const [task, result] = [await find(id), outcome === "done" ? await find(resultId) : undefined];
  const { content, ending } = result?.message ?? {};
  const words = ending ? content?.text.split(LAST_WORDS_FOLLOW)[1] : content?.text;
  return { text: task ? gistOf({ ...task, from: lead.session }) : "", result: oneLine(words ?? "", RESULT_CHARS) };
}

/** A wait gives an absent or a waiting worker a few seconds. Someone who is looking wants to know how it stands now. */
function whyPaused(task: LiveMail, judgement: Judgement): Stuck | undefined {
  const { state, session } = task.to;
  const isHalted = state && (state.kind === "away" || isPersonNeeded(state));
  return isHalted ? { path: [peerOf(session)], state } : judgement.whyStuck({ member: task.to, mail: task }, undefined);
}

function teammateOf(member: Member, past: Past[]): Teammate {
  const { ref, state, machine, session } = member;
  const { tokensUsed, costUsd, subagent } = session;
  const hasMissed = !machine && !subagent && past.some(({ record }) => hasMissedResult(member, record));
  return { ...ref, state, tokensUsed, costUsd, hasMissedResult: hasMissed || undefined };
}
