// What waits for the person on a server, "b", as their own machine, "a", sees it.
import { basename } from "node:path";
import { test as base, expect } from "vitest";
import { FOLDER, message } from "../support/raw-client.ts";
import { Wire } from "./wire.ts";

const test = base.extend({
  // biome-ignore lint/correctness/noEmptyPattern: vitest finds a fixture's dependencies in this pattern
  asked: async ({}, use) => {
    const wire = new Wire();
    wire.b.config.notifyCommand = undefined;
    const [person, worker] = [await wire.a.join("shell", { observer: true }), await wire.b.join("worker")];
    const ask = (id) => worker.request("send", { to: "@user", message: message(id, "Which?", { expectsReply: true }) });
    await ask("first");
    await use({ wire, person, worker, ask });
    wire.close();
  },
});

const TRUSTED = ["b", [true, true]];
const answer = (person, messageId, id = "answer") =>
  person.request("answer", { messageId, answer: { id, content: { text: "This." } } });

test("a question calls once on the person's machine, through a cut and a restart, and is answered once", async ({
  asked: { wire, person, worker },
}) => {
  await wire.up(...TRUSTED);
  await wire.cut();
  expect(await answer(person, "first")).toMatchObject({ code: "E_LINK_DOWN" });
  wire.a.crash();
  await wire.up(...TRUSTED);
  expect(wire.a.calls).toMatchObject([
    { title: `${basename(FOLDER)}: worker@b asks you`, project: `b:${FOLDER}`, id: "first" },
  ]);

  const [one, other] = [await wire.a.join("one", { observer: true }), await wire.a.join("other", { observer: true })];
  const [{ at }] = await one.request("needs");
  expect(Math.abs(at - wire.a.clock.now())).toBeLessThan(1000);
  const outcomes = Promise.all([answer(one, "first"), answer(other, "first", "rival")]);
  await wire.settle();
  expect(await outcomes).toMatchObject([{ id: "first" }, { code: "E_REPLY_TARGET" }]);
  expect(await worker.next("message")).toMatchObject({
    from: { id: "@user" },
    message: { id: "answer", byHand: true, replyTo: "first" },
  });
  expect(await one.request("needs")).toEqual([]);
});

test("an answer that is not confirmed says so, and the question stays", async ({ asked: { wire, person } }) => {
  await wire.up(...TRUSTED);
  wire.swallow();
  const outcome = answer(person, "first");
  await wire.settle();
  wire.a.tick(9);
  expect(await outcome).toMatchObject({ code: "E_UNCONFIRMED" });
  expect(await person.request("needs")).toHaveLength(1);
});

test("only one machine runs its command", async ({ asked: { wire, ask } }) => {
  await wire.up(...TRUSTED);
  wire.b.config.notifyCommand = ["record"];
  await ask("second");
  await wire.settle();
  expect([wire.a.calls, wire.b.calls]).toMatchObject([[{ id: "first" }], [{ id: "second" }]]);
});

test.for([[[true, false]], [[false, true]]])(
  "a link that one side does not trust, %j, shows no question",
  async ([byHand], { asked: { wire, person } }) => {
    await wire.up("b", byHand);
    expect([await person.request("needs"), wire.a.calls]).toEqual([[], []]);
  },
);

test("a link that is not trusted brings no answer, and no word of what the person has said", async ({
  asked: { wire, worker },
}) => {
  await wire.up();
  await wire.forge({
    type: "answer",
    token: "t",
    scope: "",
    to: "worker",
    messageId: "first",
    answer: { id: "x", content: { text: "Yes." } },
  });
  expect(await worker.request("asks")).toMatchObject([{ id: "first" }]);

  await (await wire.a.join("ann")).request("send", { to: "worker@b", message: message("m", "Hello.") });
  await wire.settle();
  const mail = wire.sentByA.find(({ type }) => type === "mail");
  const userAnswers = [{ asker: "ann", question: "Drop it?", answer: "Yes." }];
  await wire.forge({ ...mail, number: mail.number + 1, message: message("forged", "Dropped.", { userAnswers }) });
  await worker.next("message");
  expect((await worker.next("message")).message).toEqual(expect.not.objectContaining({ userAnswers }));
});
