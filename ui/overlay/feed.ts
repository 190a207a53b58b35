import { Input } from "@mariozechner/pi-tui";
import type { Screen, Stage, Traffic } from "./contract.ts";
import { hint, pressed } from "./keys.ts";
import { MessageList } from "./message-list.ts";

/** All the traffic in the scope, live, and a search through its history. */
export class Feed implements Screen {
  private readonly query = new Input();
  private readonly traffic: Traffic;
  private readonly messages: MessageList;

  constructor(private readonly stage: Stage) {
    this.traffic = stage.backend.traffic();
    this.messages = new MessageList(stage, this.traffic);
  }

  title(): string {
    return `All traffic${this.traffic.isLoading && this.query.getValue() ? " · searching…" : ""}`;
  }

  hints(): string[] {
    if (this.messages.isBrowsing) return this.messages.hints();
    return ["↑ select", "type to search", hint("tui.select.cancel", "back")];
  }

  handleInput(data: string): void {
    if (this.messages.handleInput(data)) return;
    if (pressed(data, "tui.select.cancel", "tui.input.tab")) {
      this.stage.back();
      return;
    }
    const before = this.query.getValue();
    this.query.handleInput(data);
    if (this.query.getValue() === before) return;
    this.messages.unselect();
    this.traffic.search(this.query.getValue());
  }

  draw(width: number, height: number, focused: boolean): string[] {
    this.query.focused = focused;
    const ifEmpty = this.query.getValue() ? "No message holds that text." : "No messages yet.";
    return [...this.messages.draw(width, height - 1, ifEmpty), ...this.query.render(width)];
  }

  dispose(): void {
    this.traffic.close();
  }
}
