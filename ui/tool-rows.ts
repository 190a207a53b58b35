import type { AgentToolResult, Theme, ToolRenderResultOptions } from "@mariozechner/pi-coding-agent";
import type { Component } from "@mariozechner/pi-tui";
import { labelOf } from "../protocol/names.ts";
import type { SessionRef } from "../protocol/schemas/session.ts";
import type { State } from "../protocol/state.ts";
import { predicateOf } from "../protocol/state.ts";
import { count, formatDuration, oneLine, textIn } from "../util/text.ts";
import { expandHint } from "./cards.ts";
import { drawn, wrap } from "./drawing.ts";

const FOLDED_LINES = 6;
/** Lines that only the model needs: ids to pass back, and the tags around a peer's text. */
const FOR_THE_MODEL = /^(Id: |<\/?peer-text-|Peer text (comes from another|that is marked)|$)/;
/** The sentence that tells the model which call to make next. */
const NEXT_CALL = / ?Use (intercom|contact_supervisor)\(\{.*/;

interface RowContext {
  expanded: boolean;
  isError: boolean;
  /** Shared by a call's row and its result's, so that the call can show the name that its address resolved to. */
  state: { peer?: string };
}

/** A model's arguments may be half streamed, or of any type. */
function field(source: unknown, name: string): unknown {
  return typeof source === "object" && source !== null ? (source as Record<string, unknown>)[name] : undefined;
}

function text(source: unknown, name: string): string {
  const value = field(source, name);
  return typeof value === "string" ? value : "";
}

export function renderToolCall(tool: string, args: unknown, theme: Theme, context: RowContext): Component {
  return drawn((width) => {
    const peer = oneLine(context.state.peer ?? text(args, "to"), 40);
    const title = [
      theme.bold(theme.fg("toolTitle", tool)),
      oneLine(text(args, "action") || text(args, "reason")),
      peer && theme.fg("accent", `→ ${peer}`),
    ]
      .filter(Boolean)
      .join(" ");
    const message = text(args, "message") || text(field(args, "interview"), "title");
    const attachments = field(args, "attachments");
    const names = Array.isArray(attachments) ? attachments.map((item) => `+ ${oneLine(text(item, "name"), 200)}`) : [];
    const muted = (line: string): string => theme.fg("muted", line);

    if (!context.expanded) return [`${title} ${muted([oneLine(message, width), ...names].join(" "))}`];
    const interview = field(args, "interview");
    const whole = [message, ...names, interview ? JSON.stringify(interview, null, 2) : ""].filter(Boolean);
    return [title, ...whole.flatMap((part) => wrap(part, width)).map(muted)];
  });
}

export function renderToolResult(
  { content, details }: AgentToolResult<unknown>,
  { expanded, isPartial }: ToolRenderResultOptions,
  theme: Theme,
  context: RowContext,
): Component {
  context.state.peer = text(details, "peer") || undefined;
  const whole = textIn(content);
  const color = context.isError ? "error" : isPartial ? "warning" : "toolOutput";
  const emphasise = (line: string): string => line.replace(/^\*\*(.+?)\*\*/, (_, words: string) => theme.bold(words));

  return drawn((width) => {
    const all = whole.split("\n");
    const wanted = expanded
      ? all
      : all.filter((line) => !FOR_THE_MODEL.test(line)).map((line) => line.replace(NEXT_CALL, ""));
    const lines = wrap(wanted.join("\n"), width).map((line) => theme.fg(color, emphasise(line)));
    if (expanded || lines.length <= FOLDED_LINES) return lines;
    return [...lines.slice(0, FOLDED_LINES), expandHint(theme, count(lines.length - FOLDED_LINES, "more line"))];
  });
}

/** What a waiting call shows in place of its result. It is given the sessions that it waits for, or only their number. */
export function waitingText(
  targets: (SessionRef & { state?: State | undefined })[] | number,
  elapsedMs: number,
): string {
  const whom =
    typeof targets === "number"
      ? count(targets, "session")
      : targets
          .map((target) => labelOf(target) + (target.state ? `, which ${predicateOf(target.state)}` : ""))
          .join("; ");
  return `Waiting ${formatDuration(elapsedMs)} for ${oneLine(whom) || "mail"}`;
}
