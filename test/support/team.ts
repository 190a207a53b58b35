import { Client } from "../../client/client.ts";
import { loadSettings } from "../../system/config.ts";
import { until } from "./until.ts";

const doing = (activity) => ({ state: { ...activity, since: Date.now() }, isResting: activity.kind === "idle" });

/**
 * A busy afternoon in the worktrees of ~/shop, around a pi called "planner" in a terminal: `api` has a task, `web` waits on it,
 * `db` has warned it, `docs` is away with mail, an unnamed session works in another project, and CI wants an approval.
 * The peers are real clients with no model behind them.
 */
export async function busyTeam(world, host, options) {
  const [shop, paging, cart] = world.repository("shop", "paging", "cart");
  const pi = await world.terminalPi(host, "planner", { ...options, cwd: shop });
  const join = async (name, cwd, presence) => {
    const profile = { name, cwd, model: "sonnet", pid: process.pid, startedAt: Date.now(), lastActivity: Date.now() };
    const client = new Client({
      settings: loadSettings(world.env),
      profile: { ...profile, isAgent: true, contextPct: 12, ...doing({ kind: "idle" }), ...presence },
      events: { mail: ({ key, message }) => message.task && client.markRead(key) },
    });
    world.onClose(() => client.close());
    await client.call("list", {});
    return client;
  };
  const [api, web, db, docs] = [
    await join("api", paging, doing({ kind: "working", tool: "bash" })),
    await join("web", cart, doing({ kind: "waiting", on: [{ id: "", name: "api" }] })),
    await join("db", paging, doing({ kind: "needs-person", for: "dialog" })),
    await join("docs", shop),
  ];
  const unnamed = await join("subagent-chat-01a290ff-8350-77a5", world.folder("site"), { runtimeFallbackAlias: true });
  await pi.submit("Have api do the paging.");
  (await pi.model.next()).intercom({ action: "send", to: "api", message: "Add paging to /orders." });
  (await pi.model.next()).say();
  const say = async (from, to, text, more) => {
    const { id } = await from.send({ to: to.id }, { content: { text, ...more } });
    return () => to.markRead(`${from.id}/${id}`);
  };
  (await say(api, web, "The /users endpoint is paginated now. Use ?cursor= instead of ?page=."))();
  const attachments = [{ type: "file", name: "migration.sql", content: "DROP TABLE users;\n" }];
  await say(db, api, "I will drop the users table unless you object.", { attachments });
  await docs.close();
  await say(api, docs, "Please document the new cursor parameter.");
  const question = { content: { text: "Should a 429 be retried, or shown to the user?" } };
  web.ask({ to: "api" }, question, { blocking: true }).catch(() => undefined);
  await until(() => web.pendingAsks.waiting.length > 0);
  const approval = (await world.library("ci", { cwd: shop })).ask("planner", "Deploy 4f2a to production?", {
    human: true,
  });
  approval.catch(() => undefined);
  return { pi, api, web, db, unnamed, approval };
}
