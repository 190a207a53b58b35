import type { Api, AssistantMessage, Context, Model } from "@mariozechner/pi-ai";
import type { ExtensionContext } from "@mariozechner/pi-coding-agent";
import { loadPiAi } from "./pi-ai.ts";

/** Newer pi authenticates each request itself, and routes those to a virtual model. */
interface NewerRegistry {
  streamSimple?(
    model: Model<Api>,
    context: Context,
    options: { signal?: AbortSignal },
  ): { result(): Promise<AssistantMessage> };
}

/** One call to the session's model, outside its conversation. */
export async function complete(
  { model, modelRegistry }: ExtensionContext,
  context: Context,
  signal: AbortSignal | undefined,
): Promise<AssistantMessage> {
  if (!model) throw new Error("this session has no model");
  const stream = (modelRegistry as NewerRegistry).streamSimple?.(model, context, { signal });
  if (stream) return stream.result();
  const auth = await modelRegistry.getApiKeyAndHeaders(model);
  if (!auth.ok) throw new Error(auth.error);
  return (await loadPiAi()).completeSimple(model, context, { apiKey: auth.apiKey, headers: auth.headers, signal });
}
