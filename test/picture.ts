// `npm run picture` redraws docs/overlay.svg from a real terminal.
// With a folder as its argument, it draws each screen there instead, dark and light, at three widths.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { NEW_PI, OLD_PI, ROOT } from "./support/hosts.ts";
import { svgOf } from "./support/svg.ts";
import { busyTeam } from "./support/team.ts";
import { World } from "./support/world.ts";

const folder = process.argv[2];

async function draw(host, theme, widths, save) {
  const world = new World();
  try {
    world.piSettings({ theme });
    const { pi, db } = await busyTeam(world, host, { columns: widths[0], rows: 24, env: { COLORTERM: "truecolor" } });
    db.ask({ to: "@user" }, { content: { text: "Store prices in cents? I suggest yes." } }).catch(() => undefined);
    db.update({ state: { kind: "idle", since: Date.now() } });
    await pi.shows("1 more need you");
    for (const columns of widths) {
      pi.tmux("resize-window", "-x", String(columns));
      const shoot = async (name, keys, expected) => {
        pi.press(...keys);
        await pi.shows(expected);
        await pi.shows(new RegExp(`╰─{${columns - 2}}╯`));
        const lines = pi.tmux("capture-pane", "-p", "-e", "-N").split("\n");
        const [top, bottom] = ["╭", "╰"].map((corner) => lines.findIndex((line) => line.includes(corner)));
        save(`${name}-${columns}`, svgOf(lines, { top, bottom, columns, theme }));
      };
      await shoot("list", ["M-m"], "Everyone");
      await shoot("wait", ["Down", "Down", "Enter"], "Write to web");
      await shoot("session", ["Down", "Enter"], "migration.sql");
      for (const screen of ["Write to web", "type to filter"]) {
        pi.press("Escape");
        await pi.shows(screen);
      }
      await shoot("feed", ["Tab"], "migration.sql");
      pi.press("Tab");
      await pi.shows("type to filter");
      pi.press("Escape");
      await pi.hides("╭─");
    }
  } finally {
    await world.close();
  }
}

if (!folder)
  await draw(
    NEW_PI,
    "dark",
    [100],
    (name, svg) => name.startsWith("list") && writeFileSync(join(ROOT, "docs/overlay.svg"), svg),
  );
for (const host of folder ? [OLD_PI, NEW_PI] : []) {
  for (const theme of ["dark", "light"]) {
    await draw(host, theme, [50, 80, 140], (name, svg) =>
      writeFileSync(join(folder, `${host.version}-${theme}-${name}.svg`), svg),
    );
  }
}
