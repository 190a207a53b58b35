import { LIMITS } from "../../protocol/limits.ts";
import type { Receipt } from "../journal/records.ts";

/** A session's latest sends: as many as its client can have unconfirmed. So few are searched faster than hashed. */
export class RecentSends {
  private receipts: Receipt[] = [];
  /** One for each receipt. Comparing these spares comparing most of the ids. */
  private tags: number[] = [];

  get all(): readonly Receipt[] {
    return this.receipts;
  }

  get(id: string): Receipt | undefined {
    const { receipts, tags } = this;
    const tag = tagOf(id);
    for (let index = receipts.length - 1; index >= 0; index--) {
      if (tags[index] === tag && receipts[index]?.id === id) return receipts[index];
    }
    return undefined;
  }

  has(id: string): boolean {
    return this.get(id) !== undefined;
  }

  add(receipt: Receipt): void {
    this.tags.push(tagOf(receipt.id));
    if (this.receipts.push(receipt) <= LIMITS.requestWindow) return;
    this.receipts.shift();
    this.tags.shift();
  }

  restore(receipts: Receipt[]): void {
    this.receipts = receipts.slice(-LIMITS.requestWindow);
    this.tags = this.receipts.map(({ id }) => tagOf(id));
  }
}

/** Random ids and counted ones both differ at their end. */
function tagOf(id: string): number {
  return (id.charCodeAt(id.length - 1) << 8) | id.charCodeAt(id.length - 2);
}
