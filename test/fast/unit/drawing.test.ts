import { initTheme } from "@mariozechner/pi-coding-agent";
import { CURSOR_MARKER, visibleWidth } from "@mariozechner/pi-tui";
import fc from "fast-check";
import { expect, test } from "vitest";
import { theme } from "../../../node_modules/@mariozechner/pi-coding-agent/dist/modes/interactive/theme/theme.js";
import { cardsOf } from "../../../ui/card-data.ts";
import { renderMail } from "../../../ui/cards.ts";
import { footerText } from "../../../ui/footer.ts";
import { Overlay } from "../../../ui/overlay/overlay.ts";
import { renderToolCall, renderToolResult, waitingText } from "../../../ui/tool-rows.ts";

initTheme("dark");

const KEYS = {
  enter: "\r",
  down: "\x1b[B",
  up: "\x1b[A",
  escape: "\x1b",
  tab: "\t",
  shiftTab: "\x1b[Z",
  pageUp: "\x1b[5~",
  cancel: "\x18",
  cancelTask: "\x0b",
  goOn: "\x07",
  closeSession: "\x11",
};
/** No theme blinks, so this colour code in the output could only be a peer's. */
const FOREIGN_COLOUR = "\x1b[5m";
const PIECES = [
  ...[
    FOREIGN_COLOUR,
    "\x1b[2J",
    "\x1b]0;t\x07",
    "\x1b]8;;http://x\x1b\\",
    "\x1b_G\x1b\\",
    "\x1b",
    "\x9b2J",
    "\x1b\x1b[m[5m",
    "\x00",
    "\x07",
    "\x08",
    "\x7f",
  ],
  ...[
    "\t",
    "\n",
    "\r",
    "\r\n",
    "\u2028",
    "\u202e",
    "\u2066",
    "\ud83d",
    "👩‍👩‍👧",
    "🇯🇵",
    "日本語",
    "e\u0301\u0301",
    "กำ",
    " ",
    "word",
    "x".repeat(230),
  ],
  ...[
    "[a](http://b)",
    "<http://c>",
    "http://d.example",
    "&#27;[5m",
    "```js\n",
    "| a | b |\n|---|---|\n| 日 | 本 |\n",
    "> > > ",
    "- - - - ",
    "# ",
    "**",
  ],
];
const hostile = fc.array(fc.constantFrom(...PIECES), { maxLength: 8 }).map((pieces) => pieces.join(""));
const session = fc.record({
  id: hostile.map((id) => `${id.toWellFormed()}i`),
  name: hostile,
  cwd: hostile,
  model: hostile,
  status: hostile,
  tmuxPane: hostile,
  contextPct: fc.integer(),
});
const attachment = fc.record({ name: hostile, content: hostile });
const content = fc.record({ text: hostile, attachments: fc.array(attachment, { maxLength: 2 }) });
const message = fc.record({ id: hostile, timestamp: fc.nat(), expectsReply: fc.boolean(), content });
const width = fc.integer({ min: 10, max: 200 });

// biome-ignore lint/suspicious/noControlCharactersInRegex: the theme's own colour codes
const plain = (lines) => lines.join("\n").replace(/\x1b\[[\d;]*m/g, "");

function expectSafe(lines, columns) {
  for (const line of lines) {
    expect(visibleWidth(line)).toBeLessThanOrEqual(columns);
    expect(line).not.toContain(FOREIGN_COLOUR);
    // biome-ignore lint/suspicious/noControlCharactersInRegex: the theme's own colour codes
    expect(line.replace(/\x1b\[[\d;]*m/g, "").replace(CURSOR_MARKER, "")).not.toMatch(
      /[\p{Cc}\p{Cs}\u2028\u202e\u2066]/u,
    );
  }
}

const trafficOf = (entries) => ({ entries, search() {}, loadOlder() {}, close() {} });

function overlayOf(state, more = {}) {
  const tui = { terminal: { rows: 24 }, requestRender() {} };
  const backend = {
    state: () => ({
      waits: [],
      asks: [],
      notes: [],
      ended: [],
      ...state,
      peers: state.peers.map((session) => ({ session, unread: 0, tasks: state.tasks })),
    }),
    traffic: () => trafficOf([]),
    mentions: () => [],
    close() {},
    ...more,
  };
  return Object.assign(new Overlay(tui, theme, backend), { focused: true });
}

test("cards, tool rows and the footer are never too wide and pass on no escape", () => {
  fc.assert(
    fc.property(session, message, hostile, fc.boolean(), width, (from, mail, text, expanded, columns) => {
      const context = { expanded, isError: false, state: {} };
      const details = { cards: cardsOf([{ from, message: mail }], "self"), mailKeys: ["k"] };
      const args = {
        action: text,
        to: text,
        message: mail.content.text,
        attachments: mail.content.attachments,
        interview: { title: text },
      };
      const result = { content: [{ type: "text", text: text + waitingText([from], 0) }], details: { peer: from.name } };
      const components = [
        ...[details, { from, message: mail }, undefined].map((saved) =>
          renderMail({ content: text, details: saved }, { expanded }, theme),
        ),
        renderToolResult(result, { expanded, isPartial: false }, theme, context),
        renderToolCall("intercom", args, theme, context),
      ];
      for (const component of components) expectSafe(component.render(columns), columns);
      expectSafe([footerText({ unreachable: true, asks: [{ from }], unread: 1 })], 200);
    }),
    { numRuns: 400 },
  );
});

test("every screen of the overlay fits the terminal and passes on no escape", async () => {
  const keys = fc.array(fc.constantFrom(KEYS.enter, ...Object.values(KEYS), "日", " "), { maxLength: 12, size: "max" });
  await fc.assert(
    fc.asyncProperty(
      session,
      session,
      message,
      hostile,
      keys,
      width,
      async (self, peer, mail, text, typed, columns) => {
        const question = (type, options) => ({ id: type, type, question: `${text}?`, context: text, options });
        const interview = {
          title: text,
          description: text,
          questions: [question("multi", [`${text}!`]), question("text")],
        };
        const asks = [{ interview }, {}].map((more, index) => ({
          key: String(index),
          from: peer,
          message: { ...mail, ...more },
          state: "waiting",
        }));
        const refuse = () => Promise.reject(new Error(text));
        const overlay = overlayOf(
          {
            self,
            peers: [peer],
            asks,
            waits: [self, peer].map((to) => ({ id: text, from: peer, to, at: 0, preview: text })),
            notes: [{ kind: "note", id: text, at: 0, from: peer, text }],
            tasks: [{ id: text, at: 0, from: self, to: peer, preview: text }],
            ended: [{ id: text, endedAt: 0, from: self, to: peer, outcome: "done", text, result: text }],
            failure: text,
          },
          {
            traffic: () =>
              trafficOf([peer, self].map((from) => ({ at: 0, from, to: peer, state: "queued", message: mail }))),
            whole: async () => mail,
            cancel: refuse,
            stop: refuse,
            goOn: refuse,
            closeSession: refuse,
            cancelTask: refuse,
            dismiss() {},
            mentions: () => [{ name: text, outside: true }],
            completion: { getSuggestions: async () => null },
            send: refuse,
            answer: refuse,
          },
        );
        for (const key of ["", ...typed]) {
          overlay.handleInput(key);
          await new Promise(setImmediate);
          const lines = overlay.render(columns);
          expect(lines.length).toBeLessThanOrEqual(24);
          expectSafe(lines, columns);
        }
      },
    ),
    { numRuns: 200 },
  );
});

test("the list scrolls through 200 sessions in 24 rows, and keeps its place when one leaves", () => {
  const peer = (index) => ({ id: `id-${index}`, name: `peer-${index}`, cwd: "/", model: "m" });
  const state = { self: peer("self"), peers: Array.from({ length: 200 }, (_, index) => peer(index)) };
  const overlay = overlayOf(state);
  for (let index = 0; index < 200; index++) {
    const lines = overlay.render(80);
    expect(lines.length).toBeLessThanOrEqual(24);
    expect(plain(lines)).toContain(`→   peer-${index} `);
    if (index === 100) state.peers.shift();
    overlay.handleInput(KEYS.down);
  }
});

test("whoever comes, goes or asks, Enter opens the session that was selected", () => {
  const names = fc.uniqueArray(fc.constantFrom("api", "apiary", "db", "web", "zed"), { minLength: 1 });
  const peer = (name) => ({ id: `id-${name}`, name, cwd: "/api", model: "m" });
  const ask = (name) => ({ key: name, from: peer(name), message: { timestamp: 0, content: { text: "api?" } } });
  fc.assert(
    fc.property(names, fc.nat(), fc.array(fc.tuple(names, names), { maxLength: 4 }), (first, pick, changes) => {
      const state = { self: peer("me"), peers: first.map(peer), asks: first.map(ask) };
      const overlay = overlayOf(state);
      const name = first[pick % first.length];
      for (const letter of name) overlay.handleInput(letter);
      for (const [present, asking] of changes) {
        Object.assign(state, { peers: present.map(peer), asks: asking.map(ask) });
        overlay.render(80);
      }
      overlay.handleInput(KEYS.enter);
      expect(plain(overlay.render(80))).toContain(`To ${name} ·`);
    }),
  );
});

test("a message saved by the npm package of the same name is drawn as a card", () => {
  const details = {
    from: { id: "1", name: "old", cwd: "/a" },
    message: { expectsReply: true, content: { text: "Hello" } },
    bodyText: "Hello",
  };
  const lines = renderMail({ content: "for the model", details }, { expanded: false }, theme).render(40);
  // biome-ignore lint/suspicious/noControlCharactersInRegex: the theme's own colour codes
  expect(lines.map((line) => line.replace(/\x1b\[[\d;]*m/g, "").trimEnd())).toEqual([" ▎ old · ask · /a", " ▎ Hello"]);
});
