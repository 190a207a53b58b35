// Hosts the sessions "one" and "two" in this process, prompts the first, and must then exit by itself.
import { pathToFileURL } from "node:url";

const [sdkPath, extension, ...modelIds] = process.argv.slice(2);
const sdk = await import(pathToFileURL(sdkPath).href);

async function start(name, modelId) {
  const settings = { defaultProvider: "scripted", defaultModel: modelId };
  const place = {
    cwd: process.cwd(),
    agentDir: sdk.getAgentDir(),
    settingsManager: sdk.SettingsManager.inMemory(settings),
  };
  const resourceLoader = new sdk.DefaultResourceLoader({ ...place, additionalExtensionPaths: [extension] });
  await resourceLoader.reload();
  const { session } = await sdk.createAgentSession({
    ...place,
    resourceLoader,
    sessionManager: sdk.SessionManager.inMemory(),
  });
  session.setSessionName(name);
  await session.bindExtensions({});
  return session;
}

const sessions = [await start("one", modelIds[0]), await start("two", modelIds[1])];
await sessions[0].prompt("Ask the other session.");
await sessions[1].agent.waitForIdle();
for (const session of sessions) session.dispose();
