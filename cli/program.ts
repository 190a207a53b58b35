import { Argument, Command, InvalidArgumentError, Option } from "commander";
import { PROJECT } from "../protocol/addresses.ts";
import { TIMING } from "../protocol/limits.ts";
import { Kind } from "../protocol/schemas/message.ts";
import { VERSION } from "../system/version.ts";
import { answer } from "./commands/answer.ts";
import { doctor } from "./commands/doctor.ts";
import { inbox } from "./commands/inbox.ts";
import { linkAdd, linkList, linkRemove, linkStdio } from "./commands/link.ts";
import { mcp } from "./commands/mcp.ts";
import { ask, cancel, reply, send } from "./commands/messages.ts";
import { list, log, pending, show, status } from "./commands/observe.ts";
import { peek, wait } from "./commands/peek.ts";
import { close, resume } from "./commands/resume.ts";
import { run } from "./commands/run.ts";
import { serve } from "./commands/serve.ts";
import { setup } from "./commands/setup.ts";
import { goOn, stop } from "./commands/stop.ts";
import { task } from "./commands/task.ts";
import { team } from "./commands/team.ts";
import { SHARED_NAME } from "./membership.ts";

/** Named here, since the command loads `agents/` only for the subcommands that need it. */
const HOOKED_AGENTS = ["codex", "gemini", "claude"];

const EXAMPLES = {
  team: ["team"],
  answer: ["answer", 'answer <id> "Use the second one"'],
  list: ["list @project", "list --all"],
  send: ['send worker "The build failed" --name ci --attach build.log', "send @project --no-wake < notes.txt"],
  ask: ['ask planner "Ship it?" --timeout-ms 60000', 'ask @user "Deploy?"', 'ask lead "Deploy?" --human'],
  task: ['task coder "Fix the failing test" --timeout-ms 600000'],
  inbox: ["inbox --name ci --wait"],
  reply: ['reply --name ci <id> "Yes"'],
  serve: ["serve --name tests -- npm test"],
  cancel: ["cancel <id> --name ci"],
  status: ["status <id>"],
  show: ["show <id>"],
  log: ["log --session worker --follow"],
  pending: ["pending"],
  peek: ["peek worker"],
  wait: ["wait worker --timeout-ms 600000"],
  stop: ["stop worker", "stop @project"],
  continue: ["continue worker", "continue @project"],
  close: ["close worker", "close @project"],
  resume: ["resume @project", "resume worker"],
  run: ['run --supervisor planner --agent reviewer -- pi -p "Review the diff"'],
  link: [
    "link add dev --ssh dev.example.com",
    "link add box -- docker exec -i box pi-intercom link stdio",
    "link add team --nats tls://hub.example.com --creds me.creds",
    "link list",
  ],
  setup: ["setup codex", "setup gemini --remove"],
  mcp: ["mcp --name reviewer"],
  doctor: ["doctor", "doctor --notify"],
};

function examples(lines: string[]): string {
  return `\nExamples:\n${lines.map((line) => `  pi-intercom ${line}`).join("\n")}`;
}

function positive(text: string): number {
  if (/^\d+$/.test(text) && Number(text) >= 1 && Number(text) <= TIMING.longestMs) return Number(text);
  throw new InvalidArgumentError(`Give a whole number from 1 to ${TIMING.longestMs}.`);
}

function word(text: string): string {
  if (text.trim()) return text;
  throw new InvalidArgumentError("It must not be empty.");
}

/** Throws instead of exiting, and leaves errors to the caller to print. */
export function buildProgram(): Command {
  const program = new Command("pi-intercom")
    .description("Message the pi sessions on this machine, and on those linked to it.")
    .version(VERSION)
    .exitOverride()
    .configureOutput({ outputError: () => undefined, writeErr: () => undefined })
    .enablePositionalOptions()
    .addHelpText("after", examples(Object.values(EXAMPLES).flat()))
    .addHelpText(
      "after",
      "\nExit status: 0 for success, 2 for an ask or a task that timed out, 3 for a task that cannot make progress, 1 for any other failure.",
    );

  const command = (name: keyof typeof EXAMPLES, description: string): Command =>
    program.command(name).description(description).addHelpText("after", examples(EXAMPLES[name]));
  const printing = (name: keyof typeof EXAMPLES, description: string): Command =>
    command(name, description).option("--json", "print JSON");
  const named = (name: keyof typeof EXAMPLES, description: string): Command =>
    printing(name, description).option(
      "--name <name>",
      "who you are; mail for the name waits between runs",
      word,
      SHARED_NAME,
    );
  const writing = (name: keyof typeof EXAMPLES, description: string): Command =>
    named(name, `${description}; without text, or with "-", reads standard input`)
      .option("--text <text>", "the text, in place of the argument")
      .option(
        "--attach <file>",
        'attach a text file or a pipe, or "-" for standard input; repeatable',
        (file: string, files: string[] = []) => [...files, file],
      );
  const addressed = (name: keyof typeof EXAMPLES, description: string): Command =>
    writing(name, description)
      .usage("[options] <to> [text]")
      .argument("[to-and-text...]", "a session's name or id, then the text")
      .option("--to <to>", "the recipient, in place of the argument");
  const noWake = ["--no-wake", "start no turn; it is read with the next one"] as const;
  const kind = (): Option =>
    new Option(
      "--kind <kind>",
      "task: you are told how it ends. result: ends a task you were given. info: neither",
    ).choices(Kind.options);
  const timeout = ["--timeout-ms <ms>", "how long to wait", positive] as const;

  printing("team", "show what needs you, what is paused, who works on what, and what is done")
    .option("--all", "every project's, not only this one's")
    .action(team);
  printing("answer", "show each question that waits for you, and take your answer")
    .argument("[id]", "only this one; whole, or its last 8 characters", word)
    .argument("[text]", 'the answer, or "-" for standard input')
    .action(answer);
  printing("list", "show the connected sessions, this project's first")
    .addArgument(new Argument("[only]", "only this project's").choices([PROJECT]))
    .option("--all", "also those that are away, and unread mail")
    .action(list);
  addressed("send", 'send a message; to @project for this project, or to "*" for all')
    .addOption(kind())
    .option(...noWake)
    .action(send);
  addressed("ask", "ask, and print the answer")
    .option(...timeout)
    .option("--human", "ask the person at that session; only an answer by hand counts")
    .action(ask);
  addressed("task", "give a task, and print its result")
    .option(...timeout)
    .action(task);
  named("inbox", "print and take the mail for --name")
    .option("--wait", "if there is none, wait for the next")
    .option(...timeout)
    .action(inbox);
  writing("reply", "answer a message from the inbox")
    .argument("<id>")
    .argument("[text]")
    .addOption(kind())
    .option(...noWake)
    .action(reply);
  command("serve", "stay connected, and run a command for each message; its output answers an ask")
    .requiredOption("--name <name>", "what others call it", word)
    .argument("<command...>")
    .passThroughOptions()
    .action(serve);
  named("cancel", "cancel any open task, or withdraw a message that was sent under --name")
    .argument("<id>", "whole, or its last 8 characters", word)
    .action(cancel);
  printing("status", "print what has become of a message")
    .argument("<id>", "whole, or its last 8 characters", word)
    .action(status);
  printing("show", "print a message and its attachments in full")
    .argument("<id>", "whole, or its last 8 characters", word)
    .action(show);
  printing("log", "show the history, newest last")
    .option("--session <name-or-id>", "only messages from or to this session")
    .option("--query <text>", "only messages that contain this text")
    .option("--limit <count>", "how many past messages", positive, 100)
    .option("-f, --follow", "keep printing new messages")
    .action(log);
  printing("pending", "show who waits on whom").action(pending);
  printing("peek", "show what a session is doing, its open tasks and its last words")
    .argument("<session>", "a name or id", word)
    .action(peek);
  printing("wait", "wait until a session has finished, and print its last words; fail if it cannot make progress")
    .argument("<session>", "a name or id", word)
    .option(...timeout)
    .action(wait);
  printing("stop", "interrupt a session's run, as Escape does in its terminal")
    .argument("<session>", "a name or id, or @project", word)
    .action(stop);
  printing("continue", "let a stopped or paused session go on")
    .argument("<session>", "a name or id, or @project", word)
    .action(goOn);
  printing("close", "end a pi session and those that it started, and cancel their tasks")
    .argument("<session>", "a name or id, or @project for all that were started here", word)
    .action(close);
  printing("resume", "open closed pi sessions again, in tmux")
    .argument("<session>", "a name or id, or @project for the team that was last at work here", word)
    .action(resume);
  command("run", "run a command as a subagent that has contact_supervisor")
    .requiredOption("--supervisor <to>", "the session that answers its questions", word)
    .option("--agent <name>", "what to call it", word, "agent")
    .argument("<command...>")
    .passThroughOptions()
    .action(run);
  addLinkCommands(command("link", "reach the sessions of other machines, as name@machine"));
  printing("setup", "put another coding agent on the intercom")
    .addArgument(new Argument("<agent>").choices([...HOOKED_AGENTS, "opencode"]))
    .option("--remove", "undo that")
    .action(setup);
  command("mcp", "give another coding agent the intercom tool, as an MCP server on standard input and output")
    .option("--name <name>", "what others call it", word)
    .addOption(new Option("--harness <agent>", "take reports from that agent's hooks").choices(HOOKED_AGENTS))
    .option(
      "--longest-wait-ms <ms>",
      "end a wait after this long; keep it below the agent's time limit for a tool",
      positive,
    )
    .action(mcp);
  printing("doctor", "check the set-up, and say how to mend each fault")
    .option("--notify", "also send a trial call")
    .action(doctor);
  return program;
}

function addLinkCommands(link: Command): void {
  const printing = (name: string, description: string): Command =>
    link.command(name).description(description).option("--json", "print JSON");
  printing("add", "add a link, and keep it if it comes up")
    .argument("<name>", "the other machine's name; with --nats, a name for the link")
    .argument("[command...]", 'after "--": a command that ends in "pi-intercom link stdio" on the other machine')
    .option("--ssh <host>", "log in there with ssh", word)
    .option("--remote-command <command>", 'with --ssh: how to run pi-intercom there (default: "pi-intercom")', word)
    .option("--nats <url>", "join every machine on this NATS account; put commas between a cluster's servers", word)
    .option("--creds <file>", "NATS credentials")
    .option("--nkey <file>", "a NATS nkey seed")
    .option("--user <name>", "a NATS user, whose password is in NATS_PASSWORD; or set NATS_TOKEN")
    .option("--tlsca <file>", "the authority that signed the server's certificate")
    .option("--tlscert <file>", "this machine's certificate")
    .option("--tlskey <file>", "its private key")
    .option("--insecure", "allow NATS without TLS beyond this machine")
    .option("--by-hand", "believe the machines on this NATS account when they say that a person typed a message")
    .option("--take-over", "take this machine's name on NATS from one that is gone for good")
    .action(linkAdd);
  printing("list", "show each link's state, delay and queue").action(linkList);
  printing("remove", "remove a link, and tell the senders of what was still waiting")
    .argument("<name>")
    .action(linkRemove);
  link.command("stdio").description("be the far end of a link, on standard input and output").action(linkStdio);
}
