import { until } from "./until.ts";

/**
 * A busy afternoon, around the session "planner": `web` waits on `api`, `db` has warned it, `docs` is away with mail,
 * an unnamed session works in ~/site, and CI wants an approval. The peers are real clients with no model behind them.
 */
export async function busyTeam(world) {
  const join = async (name, folder, presence) => {
    const client = await world.client(name, { cwd: world.folder(folder) });
    client.update({ model: "sonnet", contextPct: 12, status: "idle", ...presence });
    return client;
  };
  const [api, web, db, docs] = [
    await join("api", "api", { status: "tool:bash" }),
    await join("web", "web", { status: "tool:intercom" }),
    await join("db", "api", { status: "tool:bash", holdup: "waiting for its user" }),
    await join("docs", "docs"),
  ];
  const unnamed = await join("subagent-chat-01a290ff-8350-77a5", "site", { runtimeFallbackAlias: true });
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
  await until(() => web.waiting.length > 0);
  const approval = (await world.library("ci")).ask("planner", "Deploy 4f2a to production?", { human: true });
  approval.catch(() => undefined);
  return { api, web, db, unnamed, approval };
}
