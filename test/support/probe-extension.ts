import { existsSync } from "node:fs";

// Another extension, as a user might have beside this one. It also gives tests a hand inside pi.
export default function (pi) {
  pi.on("before_agent_start", ({ systemPrompt }) => ({ systemPrompt: `${systemPrompt}\nHOUSE RULE: be brief.` }));
  pi.registerCommand("probe-reload", { handler: (_, ctx) => ctx.reload() });
  // For a reload at a moment when the keyboard belongs to an overlay.
  pi.registerCommand("probe-reload-at", {
    handler: async (path, ctx) => {
      const timer = setInterval(() => existsSync(path) && ctx.reload(clearInterval(timer)), 20);
    },
  });
  pi.registerCommand("probe-emit", {
    handler: async (args) => {
      const [channel, event] = JSON.parse(args);
      pi.events.emit(channel, event);
    },
  });

  let stops = [];
  pi.on("session_start", (_, ctx) => {
    for (const stop of stops) stop();
    stops = ["subagent:result-intercom-delivery", "pi-intercom:detach-request"].map((channel) =>
      pi.events.on(channel, (event) => ctx.ui.notify(`${channel} ${JSON.stringify(event)}`)),
    );
  });
  pi.on("session_shutdown", () => {
    for (const stop of stops) stop();
  });
}
