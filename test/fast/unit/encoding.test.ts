import fc from "fast-check";
import { expect, test } from "vitest";
import { stringifyMail } from "../../../broker/encoding.ts";

const fields = fc.dictionary(fc.stringMatching(/^[a-z]{1,8}$/), fc.jsonValue({ maxDepth: 2 }), { maxKeys: 4 });
const plainly = (value) => JSON.parse(JSON.stringify(value));

test("mail is encoded as JSON.stringify would, whatever fields it has and whatever came before it", () => {
  fc.assert(
    fc.property(fields, fields, fields, fc.boolean(), (rest, sender, content, hasMore) => {
      const [from, more] = [{ ...sender, id: "a" }, hasMore ? { brokerReceivedAt: 1 } : undefined];
      for (const message of [{ content }, { content, id: "next" }]) {
        const mail = { ...rest, type: "mail", from, message };
        expect(JSON.parse(stringifyMail(mail))).toEqual(plainly(mail));
        expect(JSON.parse(stringifyMail(mail, more))).toEqual(plainly({ ...mail, message: { ...more, ...message } }));
      }
    }),
  );
});
