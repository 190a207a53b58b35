// Codex and OpenCode 2 can serve many terminals from one background server, which has the variables of the first.

const OF_A_TERMINAL = /^(TMUX|TMUX_PANE|HERDR_(?!BIN).*)$/;

let isShared = false;

/** Call if this process works for such a server. */
export function noteSharedServer(): void {
  isShared = true;
}

export function isSharedServer(): boolean {
  return isShared;
}

/** This process's variables, without those that may describe another terminal. */
export function ownEnvironment(): NodeJS.ProcessEnv {
  if (!isShared) return process.env;
  return Object.fromEntries(Object.entries(process.env).filter(([name]) => !OF_A_TERMINAL.test(name)));
}
