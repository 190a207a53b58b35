/** Another session, as a state names it. */
export interface Peer {
    id: string;
    name: string;
    /** Set if it is on another machine. */
    machine?: string | undefined;
}
/** Why a run failed, or none could start. `error` is in the provider's or the harness's own words. */
export interface Failure {
    cause: "error" | "output-limit" | "no-model";
    error?: string | undefined;
}
/** Why mail starts no run: the config forbids it, the harness has no way or no hooks, or a try has failed with `error`. */
export interface NoWake {
    cause: "config" | "harness" | "no-hooks";
    error?: string | undefined;
}
export type Activity = 
/** A run is under way. With `isBetweenTurns`, the session is only starting, compacting or about to wake. */
{
    kind: "working";
    tool?: string | undefined;
    isBetweenTurns?: boolean | undefined;
}
/** Its model is in an `ask` or a `wait`. With nobody in `on`, it waits for any mail. */
 | {
    kind: "waiting";
    on: Peer[];
}
/**
 * Its run stands at a `dialog`. Or it has nothing else to do, and either awaits the `answer` to a question of its own
 * for `@user`, or holds an `ask` that another has put to its person.
 */
 | {
    kind: "needs-person";
    for: "dialog" | "answer" | "ask";
    title?: string | undefined;
}
/** It will call its model again after an `error`, at `until` if that is known. */
 | {
    kind: "held-up";
    by: "retry";
    until?: number | undefined;
    error?: string | undefined;
}
/** It has met its provider's usage limit, and will try again by itself, at `until` if that is known. */
 | {
    kind: "held-up";
    by: "limit";
    until?: number | undefined;
    error?: string | undefined;
}
/** Its turn has ended, and it will go on when a background job does. This state dates from the job's start. */
 | {
    kind: "held-up";
    by: "job";
    job: string;
}
/** A person has stopped its run, or the lead `leadId` has. Mail starts no other until a person, or that lead, writes to it. */
 | {
    kind: "stopped";
    leadId?: string | undefined;
}
/** Its last run failed. New mail starts another. */
 | ({
    kind: "failed";
} & Failure)
/** Its work has ended, and mail would wake it. */
 | {
    kind: "idle";
}
/** As `idle`, but its folder has been removed, as a worktree can be. It can still answer, and is given no task. */
 | {
    kind: "stranded";
}
/** Mail will not wake it. `hasMail`: mail that was meant to wake it lies unread. Without hooks, it may be at work unseen. */
 | ({
    kind: "unwakeable";
    hasMail: boolean;
} & NoWake)
/** Its process has been stopped, as by Ctrl+Z. */
 | {
    kind: "suspended";
}
/** It is not connected, or the link to its machine is down. */
 | {
    kind: "away";
    isLinkDown?: boolean | undefined;
};
/** What a session is doing, and since when. Times are milliseconds since 1970. Later releases may add kinds. */
export type State = Activity & {
    since: number;
};
/** The person's address. Give it as the `readerId` of words that they will read, and they are called "you". */
export declare const PERSON = "@user";
/** Whether it has nothing left to do. Without hooks, nobody can tell. */
export declare function hasFinished(state: Activity): boolean;
/** Whether its work stands still for its person. */
export declare function isPersonNeeded(state: Activity | undefined): boolean;
export declare function isAtLimit(state: State | undefined): boolean;
/** Whether something has cut its work short. */
export declare function isHalted(state: State | undefined): boolean;
/** A state in a few words, as for a row of a list. The session with the id `readerId` is called "you". */
export declare function describeState(state: Activity, readerId?: string): string;
/** Only its kind, for the person, who has been told the rest elsewhere. */
export declare function describeKind({ kind }: Activity): string;
/** The words of `describeState` with the verb that they need after "it" or a name, as in "is waiting for you". */
export declare function predicateOf(state: Activity, readerId?: string): string;
/** The same words, and how long the state has lasted. */
export declare function describeWithAge(state: State, readerId?: string): string;
