import { expect, test } from "vitest";
import { directoryOf, resolveAddress } from "../../../protocol/addresses.ts";
import { resolvePaths } from "../../../system/paths.ts";

const entry = (id, name, cwd, more) => ({ session: { id, name, cwd, ...more }, leftAt: more?.leftAt });
const roster = [
  entry("self-0000", "me", "/a"),
  entry("1111-aaaa", "Worker", "/a"),
  entry("1111-bbbb", "worker", "/b", { leftAt: 1 }),
  entry("2222-cccc", "twin", "/b"),
  entry("2222-dddd", "twin", "/c"),
  entry("3333-eeee", "1111-aaaa", "/d"),
  entry("4444-ffff", "gone", "/e", { leftAt: 1 }),
  entry("5555-ffff", "gone", "/e", { leftAt: 2 }),
  entry("01a290ff-8350-77a5-one", "subagent-chat-01a290ff-8350-77a5", "/f", { runtimeFallbackAlias: true }),
  entry("01a290ff-9999-0000-two", undefined, "/f"),
];
const directory = {
  byId: (id) => roster.find(({ session }) => session.id === id),
  byName: (name) => roster.filter(({ session }) => session.name?.toLowerCase() === name),
  all: () => roster,
};
const resolve = (address) => resolveAddress(directory, address, "self-0000").session.id;

test.each([
  ["an id beats a name", { to: "1111-aaaa" }, "1111-aaaa"],
  ["an id finds a session that is away", { to: "1111-bbbb" }, "1111-bbbb"],
  ["a live name, in any case, beats an away one", { to: "WORKER" }, "1111-aaaa"],
  ["away sessions with one name and directory are one address", { to: "gone" }, "5555-ffff"],
  ["the end of an id", { to: "cccc" }, "2222-cccc"],
  ["the start of an id", { to: "3333" }, "3333-eeee"],
  ["a directory narrows a name", { to: "twin", cwd: "/c/" }, "2222-dddd"],
  ["a directory alone picks the only peer there", { cwd: "/a" }, "1111-aaaa"],
  ["the long alias", { to: "subagent-chat-01a290ff-9999-0000" }, "01a290ff-9999-0000-two"],
])("%s", (_, address, id) => {
  expect(resolve(address)).toBe(id);
});

test.each([
  [{ to: "twin" }, "E_AMBIGUOUS_TARGET", "2222-cccc (twin in /b), 2222-dddd (twin in /c)"],
  [{ to: "2222" }, "E_AMBIGUOUS_TARGET", "2222-dddd"],
  [{ to: "subagent-chat-01a290ff" }, "E_AMBIGUOUS_TARGET", "01a290ff-9999-0000-two"],
  [{ cwd: "/f" }, "E_AMBIGUOUS_TARGET", "directory /f"],
  [{ to: "work" }, "E_TARGET_NOT_FOUND", 'Did you mean "Worker"? Connected: Worker (111-aaaa)'],
  [{ to: "eee" }, "E_TARGET_NOT_FOUND", "Connected:"],
  [{ to: "1111-aaaa", cwd: "/b" }, "E_TARGET_NOT_FOUND", "directory /b"],
  [{ to: "" }, "E_TARGET_NOT_FOUND", "an empty address"],
  [{ to: "ME" }, "E_SELF_TARGET", "this session"],
])("%j is refused with %s", (address, code, text) => {
  expect(() => resolve(address)).toThrow(expect.objectContaining({ code, message: expect.stringContaining(text) }));
});

test.each([
  ["ci", "id-19 (ci in /p/19), and 5 more."],
  ["nobody", "ci (id-19), and 5 more."],
])("the refusal of %s names 20 sessions, and counts the rest", (to, ending) => {
  const many = Array.from({ length: 25 }, (_, index) => ({ id: `id-${index}`, name: "ci", cwd: `/p/${index}` }));
  expect(() => resolveAddress(directoryOf(many), { to })).toThrow(ending);
});

test("the Windows pipe is named after the agent folder", () => {
  const { socket } = resolvePaths({ PI_CODING_AGENT_DIR: "/Users/Zoë M/.pi/agent/" }, "win32");
  expect(socket).toBe("\\\\.\\pipe\\pi-intercom-users-zo-m-pi-agent");
});

test("the socket moves to a short folder only above 103 bytes", () => {
  const socketFor = (bytes) => resolvePaths({ PI_CODING_AGENT_DIR: `/é${"x".repeat(bytes - 24)}` }).socket;
  expect(Buffer.byteLength(socketFor(103))).toBe(103);
  expect(socketFor(104)).toMatch(/^\/tmp\/pi-intercom-\d+-\w+\/broker\.sock$/);
});
