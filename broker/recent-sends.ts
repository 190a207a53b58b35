import { LIMITS } from "../protocol/limits.ts";
import type { Receipt } from "./journal/records.ts";

/** A session's latest sends: as many as its client can have unconfirmed. So few are searched faster than hashed. */
export class RecentSends {
  private receipts: Receipt[] = [];

  get all(): readonly Receipt[] {
    return this.receipts;
  }

  get(id: string): Receipt | undefined {
    const { receipts } = this;
    for (let index = receipts.length - 1; index >= 0; index--) {
      if (receipts[index]?.id === id) return receipts[index];
    }
    return undefined;
  }

  has(id: string): boolean {
    return this.get(id) !== undefined;
  }

  add(receipt: Receipt): void {
    if (this.receipts.push(receipt) > LIMITS.requestWindow) this.receipts.shift();
  }

  restore(receipts: Receipt[]): void {
    this.receipts = receipts.slice(-LIMITS.requestWindow);
  }
}
