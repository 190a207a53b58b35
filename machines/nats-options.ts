import { accessSync } from "node:fs";
import { resolve } from "node:path";
import { IntercomError } from "../protocol/errors.ts";
import { expandHome } from "../util/directories.ts";
import type { NatsLink } from "./link-files.ts";

const FILES = ["creds", "nkey", "tlsca", "tlscert", "tlskey"] as const;

export interface NatsFlags extends Partial<Record<(typeof FILES)[number], string>> {
  /** One URL, or several with commas between them. */
  nats: string;
  user?: string;
  insecure?: boolean;
  byHand?: boolean;
}

/** The flags and variables have the names that NATS's own command gives them. Throws `E_INVALID_ARGUMENT`. */
export function natsLinkFrom(flags: NatsFlags, env: NodeJS.ProcessEnv): NatsLink {
  const urls = flags.nats.split(",").map(parseUrl);
  const files = FILES.flatMap((flag) => (flags[flag] === undefined ? [] : [[flag, readablePath(flag, flags[flag])]]));
  const tls = urls.some(({ protocol }) => protocol === "tls:") || !!(flags.tlsca ?? flags.tlscert);
  const exposed = urls.find(({ hostname }) => !/^(localhost|127(\.\d{1,3}){3}|\[::1\])$/.test(hostname));
  if (exposed && !tls && !flags.insecure) {
    throw invalid(
      `Without TLS, anyone on the way to ${exposed.host} could read and send mail. Use tls://${exposed.host}, or add --insecure.`,
    );
  }
  if (!flags.tlscert !== !flags.tlskey) throw invalid("Give --tlscert and --tlskey together.");
  const { username = "", password = "" } = urls.find((url) => url.username) ?? {};
  const [inUrl, passwordInUrl] = [username, password].map(decodeURIComponent);
  const user = flags.user ?? (passwordInUrl ? inUrl : env.NATS_USER);
  return {
    servers: urls.map(({ host }) => host),
    user,
    password: user && (passwordInUrl || env.NATS_PASSWORD),
    token: user ? undefined : inUrl || env.NATS_TOKEN,
    ...Object.fromEntries(files),
    tls,
    byHand: flags.byHand,
  };
}

/** The error leaves the text out, since it may hold a password. */
function parseUrl(text: string): URL {
  const whole = text.includes("://") ? text.trim() : `nats://${text.trim()}`;
  const url = URL.canParse(whole) ? new URL(whole) : undefined;
  if (url?.hostname && ["nats:", "tls:"].includes(url.protocol)) return url;
  throw invalid("--nats takes an address such as tls://hub.example.com:4222, or several with commas between them.");
}

function readablePath(flag: string, given: string): string {
  const path = resolve(expandHome(given));
  try {
    accessSync(path);
    return path;
  } catch {
    throw invalid(`--${flag} must name a file that you can read.`);
  }
}

function invalid(text: string): IntercomError {
  return new IntercomError("E_INVALID_ARGUMENT", text);
}
