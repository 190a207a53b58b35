// Connecting to NATS, and this machine's stream there.

import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import type { Consumer, JetStreamManager, StreamConfig } from "@nats-io/jetstream";
import type { NatsConnection } from "@nats-io/transport-node";
import { IntercomError, messageOf } from "../../protocol/errors.ts";
import { RENAME_ADVICE } from "../../protocol/far-frames.ts";
import { LIMITS } from "../../protocol/limits.ts";
import type { Identity } from "../identity.ts";
import type { NatsLink } from "../link-files.ts";

export const STREAM_PREFIX = "PI_INTERCOM_";
const CONSUMER = "in";
const DESCRIPTION = "Mail for pi-intercom on machine ";
/** Each machine's heartbeats go to this subject and its name. */
export const HERE = "pi-intercom.here.";
const STREAM_NOT_FOUND = 10059;
/** A leaf node looks like a cluster to its clients, but keeps one copy. */
const NO_REPLICAS = 10074;
/** The account requires a size, or has no room for this one. A full stream only delays mail, so a small one will do. */
const WRONG_SIZE = [10113, 10122, 10047, 10002];
const STREAM_SIZES = [32, 8, 2].map((mebibytes) => mebibytes * 2 ** 20);
/** The cluster has no leader, or its leader has not heard from enough servers to place a stream. */
const NOT_READY = [10008, 10005];
const ELECTION = { longestMs: 20_000, pauseMs: 250 };
const NANOSECONDS_PER_MS = 1e6;

export function mailSubject(to: string, from: string): string {
  return `pi-intercom.mail.${to}.${from}`;
}

/** It does not reconnect. The link process ends instead, and the next one begins from what the journal says. */
export async function connectTo(
  { servers, user, password, token, creds, nkey, tls, tlsca, tlscert, tlskey }: NatsLink,
  name: string,
): Promise<NatsConnection> {
  const nats = await import("@nats-io/transport-node");
  try {
    return await nats.connect({
      servers,
      name: `pi-intercom ${name}`,
      user,
      pass: password,
      token,
      authenticator: creds
        ? nats.credsAuthenticator(readFileSync(creds))
        : nkey
          ? nats.nkeyAuthenticator(seedIn(nkey))
          : undefined,
      tls: tls ? { caFile: tlsca, certFile: tlscert, keyFile: tlskey } : undefined,
      reconnect: false,
      timeout: 10_000,
      pingInterval: 5000,
    });
  } catch (cause) {
    throw new IntercomError(
      "E_LINK",
      `${servers.join(",")} refused or did not answer: ${messageOf(cause)}. Check the address, the credentials and TLS.`,
    );
  }
}

function seedIn(file: string): Uint8Array {
  const seed = /\bS[A-Z2-7]{50,}/.exec(readFileSync(file, "utf8"))?.[0];
  if (!seed) throw new Error(`${file} holds no nkey seed`);
  return Buffer.from(seed);
}

/**
 * Repeats `request` while a cluster that has just formed, or lost a server, chooses its leaders. Failing would cost more
 * than the broker's back-off: the next process would delete the consumer, and so begin its election again.
 */
async function despiteElection<T>(request: () => Promise<T>): Promise<T> {
  const { TimeoutError } = await import("@nats-io/transport-node");
  for (const deadline = performance.now() + ELECTION.longestMs; ; await sleep(ELECTION.pauseMs)) {
    try {
      return await request();
    } catch (error) {
      const mayPass = error instanceof TimeoutError || NOT_READY.includes(apiCodeOf(error));
      if (!mayPass || performance.now() > deadline) throw error;
    }
  }
}

export async function managerOf(connection: NatsConnection): Promise<JetStreamManager> {
  const { jetstreamManager } = await import("@nats-io/jetstream");
  if (!connection.info?.jetstream)
    throw new IntercomError("E_LINK", "That NATS server has no JetStream. Start it with --jetstream.");
  return despiteElection(() => jetstreamManager(connection));
}

/** The id of the machine whose stream has this name. Undefined if this server has no such stream. */
export async function ownerOfStream(manager: JetStreamManager, name: string): Promise<string | undefined> {
  try {
    const { config } = await manager.streams.info(STREAM_PREFIX + name);
    return config.description?.slice(DESCRIPTION.length) ?? "";
  } catch (error) {
    if (apiCodeOf(error) === STREAM_NOT_FOUND) return undefined;
    throw error;
  }
}

/** True if it had to make this machine's stream. A stream's description says whose it is, and only `takesOver` changes that. */
export async function claimStream(
  connection: NatsConnection,
  manager: JetStreamManager,
  { name, id }: Identity,
  takesOver = false,
): Promise<boolean> {
  const { DiscardPolicy, RetentionPolicy } = await import("@nats-io/jetstream");
  const [stream, description] = [STREAM_PREFIX + name, DESCRIPTION + id];
  const owner = await despiteElection(() => ownerOfStream(manager, name));
  if (owner === undefined) {
    await addStream(manager, {
      name: stream,
      description,
      subjects: [mailSubject(name, "*")],
      retention: RetentionPolicy.Workqueue,
      discard: DiscardPolicy.New,
      max_age: LIMITS.unreadAgeMs * NANOSECONDS_PER_MS,
      // A cluster that has yet to find its members would otherwise leave the stream with one copy for good.
      num_replicas: connection.info?.cluster && (connection.info.connect_urls?.length ?? 3) >= 3 ? 3 : 1,
    });
  } else if (owner !== id && takesOver) await manager.streams.update(stream, { description });
  else if (owner !== id) {
    const text = `Another machine called "${name}" uses this NATS account. ${RENAME_ADVICE} If the other is gone for good, add the link with --take-over.`;
    throw new IntercomError("E_LINK", text);
  }
  return owner === undefined;
}

/** Settles for less where the server will not give what `config` asks. */
async function addStream(manager: JetStreamManager, config: Partial<StreamConfig> & { name: string }): Promise<void> {
  try {
    await despiteElection(() => manager.streams.add(config));
  } catch (error) {
    const code = apiCodeOf(error);
    const smaller = STREAM_SIZES.find((size) => size < (config.max_bytes ?? Number.POSITIVE_INFINITY));
    if (code === NO_REPLICAS && config.num_replicas !== 1) return addStream(manager, { ...config, num_replicas: 1 });
    if (WRONG_SIZE.includes(code) && smaller) return addStream(manager, { ...config, max_bytes: smaller });
    throw new IntercomError("E_LINK", `NATS would not make the stream ${config.name}: ${messageOf(error)}.`);
  }
}

/**
 * Deletes the packets that wait for `to` from `from`, for as long as it `shouldGoOn`. They go one by one, because
 * nats-server 2.9 goes on counting a purged subject against the account's quota.
 */
export async function deleteHeld(
  { streams }: JetStreamManager,
  to: string,
  from: string,
  shouldGoOn: () => boolean,
): Promise<void> {
  const stream = STREAM_PREFIX + to;
  const query = { seq: 0, next_by_subj: mailSubject(to, from) };
  for (let held = await streams.getMessage(stream, query); held && shouldGoOn(); ) {
    const next = streams.getMessage(stream, { ...query, seq: held.seq + 1 });
    [held] = await Promise.all([next, streams.deleteMessage(stream, held.seq, false)]);
  }
}

/** Deletes this machine's stream, and tells the machines that are there. The others find that it is gone. */
export async function leaveAccount(link: NatsLink, self: Identity): Promise<void> {
  const connection = await connectTo(link, self.name);
  try {
    const manager = await managerOf(connection);
    if ((await despiteElection(() => ownerOfStream(manager, self.name))) !== self.id) return;
    await manager.streams.delete(STREAM_PREFIX + self.name);
    connection.publish(
      HERE + self.name,
      JSON.stringify({ life: self.bootId, ageMs: 0, isLeaving: true, isGone: true }),
    );
    await connection.flush();
  } finally {
    await connection.close();
  }
}

/** JetStream's number for an error, or 0. */
function apiCodeOf(error: unknown): number {
  return error instanceof Error && "code" in error && typeof error.code === "number" ? error.code : 0;
}

/** A new consumer each time, since the last would hand out what it had in flight after everything newer. */
export async function freshConsumer(manager: JetStreamManager, name: string): Promise<Consumer> {
  const { AckPolicy } = await import("@nats-io/jetstream");
  const stream = STREAM_PREFIX + name;
  await despiteElection(() => manager.consumers.delete(stream, CONSUMER)).catch(() => undefined);
  await despiteElection(() =>
    manager.consumers.add(stream, { durable_name: CONSUMER, ack_policy: AckPolicy.Explicit }),
  );
  return despiteElection(() => manager.jetstream().consumers.get(stream, CONSUMER));
}
