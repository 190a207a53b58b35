const CELL = { width: 8.4, height: 18 };
const MARGIN = 10;
const THEMES = { dark: { paper: "#1b1d23", ink: "#d8dbe2" }, light: { paper: "#ffffff", ink: "#1f2328" } };
const BASIC = ["000000", "cd3131", "0dbc79", "e5e510", "2472c8", "bc3fbc", "11a8cd", "e5e5e5"];
// biome-ignore lint/suspicious/noControlCharactersInRegex: it reads a terminal's colour codes
const COLOUR_CODE = /\x1b\[([\d;]*)m/;

const hex = (...parts) => `#${parts.map((part) => part.toString(16).padStart(2, "0")).join("")}`;

function paletteColour(index) {
  if (index < 16) return `#${BASIC[index % 8]}`;
  if (index >= 232) return hex(...Array(3).fill(8 + 10 * (index - 232)));
  return hex(...[36, 6, 1].map((step) => Math.floor((index - 16) / step) % 6).map((level) => level && 55 + 40 * level));
}

function apply(style, codes) {
  while (codes.length > 0) {
    const code = codes.shift();
    if (code === 38 || code === 48) {
      const colour = codes.shift() === 2 ? hex(...codes.splice(0, 3)) : paletteColour(codes.shift());
      if (code === 38) style.ink = colour;
    } else if (code >= 30 && code <= 37) style.ink = paletteColour(code - 30);
    if (code === 0 || code === 39) style.ink = undefined;
    if (code === 0 || code === 1 || code === 22) style.isBold = code === 1;
  }
}

/** Draws lines `top` to `bottom` of a terminal's screen, as tmux captured it with its colours. */
export function svgOf(lines, { top, bottom, columns, theme }) {
  const { paper, ink } = THEMES[theme];
  const style = {};
  const texts = [];
  for (const [row, line] of lines.entries()) {
    let column = 0;
    for (const [index, part] of line.split(COLOUR_CODE).entries()) {
      if (index % 2 === 1) apply(style, part.split(";").map(Number));
      else {
        for (const word of row >= top && row <= bottom ? part.matchAll(/\S+/g) : []) {
          // Each character is placed in its cell, so the picture is right in any font.
          const x = [...word[0]].map((_, offset) => (MARGIN + (column + word.index + offset) * CELL.width).toFixed(1));
          const text = word[0].replaceAll("&", "&amp;").replaceAll("<", "&lt;");
          const y = MARGIN + (row - top + 0.8) * CELL.height;
          texts.push(
            `<text x="${x.join(" ")}" y="${y.toFixed(1)}" fill="${style.ink ?? ink}"${style.isBold ? ' font-weight="bold"' : ""}>${text}</text>`,
          );
        }
        column += part.length;
      }
    }
  }
  const [width, height] = [columns * CELL.width, (bottom - top + 1) * CELL.height].map((size) =>
    Math.round(size + 2 * MARGIN),
  );
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" font-family="DejaVu Sans Mono, Menlo, Consolas, monospace" font-size="14">
<rect width="100%" height="100%" rx="6" fill="${paper}"/>
${texts.join("\n")}
</svg>
`;
}
