import { Client } from "@modelcontextprotocol/client";
import { StdioClientTransport } from "@modelcontextprotocol/client/stdio";
import { CLI } from "./hosts.ts";
import { killAndWait } from "./world.ts";

/** The official client, on a real server process. `use` resolves with a call's text. */
export async function agent(world, flags = ["--name", "me"], options = {}) {
  const client = new Client({ name: "some-harness", version: "1" }, options);
  const transport = new StdioClientTransport({
    command: process.execPath,
    args: [CLI, "mcp", ...flags],
    env: world.env,
    cwd: world.cwd,
  });
  await client.connect(transport);
  const { pid } = transport;
  world.onClose(() => killAndWait(pid));
  const call = (args, { _meta, ...more } = {}) => client.callTool({ name: "intercom", arguments: args, _meta }, more);
  const use = async (...args) => (await call(...args)).content[0].text;
  return { client, pid, call, use };
}
