// Connecting to NATS, and this machine's stream there.

import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import type { Consumer, JetStreamManager } from "@nats-io/jetstream";
import type { NatsConnection } from "@nats-io/transport-node";
import { IntercomError, messageOf } from "../../protocol/errors.ts";
import { RENAME_ADVICE } from "../../protocol/far-frames.ts";
import { LIMITS } from "../../protocol/limits.ts";
import type { Identity } from "../identity.ts";
import type { NatsLink } from "../link-files.ts";

export const STREAM_PREFIX = "PI_INTERCOM_";
const CONSUMER = "in";
const STREAM_NOT_FOUND = 10059;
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
  const { JetStreamApiError } = await import("@nats-io/jetstream");
  const { TimeoutError } = await import("@nats-io/transport-node");
  for (const deadline = performance.now() + ELECTION.longestMs; ; await sleep(ELECTION.pauseMs)) {
    try {
      return await request();
    } catch (error) {
      const mayPass =
        error instanceof TimeoutError || (error instanceof JetStreamApiError && NOT_READY.includes(error.code));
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

/** Makes this machine's stream if there is none. Its description says whose it is, and only `takesOver` changes that. */
export async function claimStream(
  connection: NatsConnection,
  manager: JetStreamManager,
  { name, id }: Identity,
  takesOver = false,
): Promise<void> {
  const { DiscardPolicy, JetStreamApiError, RetentionPolicy } = await import("@nats-io/jetstream");
  const stream = STREAM_PREFIX + name;
  const description = `Mail for pi-intercom on machine ${id}`;
  const existing = await despiteElection(() => manager.streams.info(stream)).catch((error: unknown) => {
    if (!(error instanceof JetStreamApiError) || error.code !== STREAM_NOT_FOUND) throw error;
  });
  if (existing?.config.description === description) return;
  if (existing && takesOver) return void (await manager.streams.update(stream, { description }));
  if (existing) {
    const text = `Another machine called "${name}" uses this NATS account. ${RENAME_ADVICE} If the other is gone for good, add the link with --take-over.`;
    throw new IntercomError("E_LINK", text);
  }
  const config = {
    name: stream,
    description,
    subjects: [mailSubject(name, "*")],
    retention: RetentionPolicy.Workqueue,
    discard: DiscardPolicy.New,
    max_age: LIMITS.unreadAgeMs * NANOSECONDS_PER_MS,
    // A cluster that has yet to find its members would otherwise leave the stream with one copy for good.
    num_replicas: connection.info?.cluster && (connection.info.connect_urls?.length ?? 3) >= 3 ? 3 : 1,
  };
  await despiteElection(() => manager.streams.add(config));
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
