// What a model's calls and the person's commands run. pi's start needs none of it, so it is imported on first use.

export { intercom } from "../conversation/tool/intercom.ts";
export { completeCommand, runCommand } from "./person/command.ts";
export { contactSupervisor } from "./subagents/contact-supervisor.ts";
