/** A script can change any number of files. */
const MOST_SHOWN = 20;

/** A call that a tool has made, as a codemode script does, names that tool's call. Older pis have no such calls. */
export function callerOf(event: object): string | undefined {
  return "parentToolCallId" in event && typeof event.parentToolCallId === "string" ? event.parentToolCallId : undefined;
}

/** The result of a call from a script reaches only the script. So what the model must hear of it waits here for the script's own result. */
export class ScriptNotes {
  private readonly byCall = new Map<string, string[]>();

  add(callId: string, notes: string[]): void {
    if (notes.length > 0) this.byCall.set(callId, [...(this.byCall.get(callId) ?? []), ...notes]);
  }

  take(callId: string): string[] {
    const notes = this.byCall.get(callId) ?? [];
    this.byCall.delete(callId);
    return notes;
  }

  clear(): void {
    this.byCall.clear();
  }
}

/** The notes that `result` does not hold already, as one text. Empty if there are none. */
export function describeNotes(notes: string[], result: string): string {
  const fresh = notes.filter((note) => !result.includes(note));
  const more = fresh.length - MOST_SHOWN;
  const rest = more > 0 ? [`[intercom] ${more} more of this script's files were also changed by other sessions.`] : [];
  return [...fresh.slice(0, MOST_SHOWN), ...rest].join("\n");
}
