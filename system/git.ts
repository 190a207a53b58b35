import { execFile } from "node:child_process";

/** A git hook's children inherit these, which would point git at another checkout than the one that is meant. */
const OF_ONE_CHECKOUT = ["GIT_DIR", "GIT_COMMON_DIR", "GIT_WORK_TREE", "GIT_INDEX_FILE"];

/** What git prints in `folder`. Undefined if it fails, is missing, or is cut short by `signal`. Never rejects. */
export function askGit(
  folder: string,
  args: string[],
  signal: AbortSignal,
  input?: Buffer,
): Promise<Buffer | undefined> {
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !OF_ONE_CHECKOUT.includes(name)));
  return new Promise<Buffer | undefined>((resolve) => {
    const options = { env, signal, encoding: "buffer", windowsHide: true } as const;
    const { stdin } = execFile("git", ["-C", folder, "--literal-pathspecs", ...args], options, (error, output) =>
      resolve(error ? undefined : output),
    );
    stdin?.on("error", () => undefined).end(input);
  }).catch(() => undefined);
}

/** The same for an answer of one line. */
export async function askGitLine(folder: string, args: string[], signal: AbortSignal): Promise<string | undefined> {
  return (await askGit(folder, args, signal))?.toString().trim();
}
