// Preloaded into the broker: its clock is off by however many milliseconds the file says, read again on SIGUSR2.
const { readFileSync } = require("node:fs");

const trueNow = Date.now;
const read = () => Number(readFileSync(`${process.env.PI_CODING_AGENT_DIR}/clock-offset`, "utf8")) || 0;
let offset = read();
process.on("SIGUSR2", () => {
  offset = read();
});
Date.now = () => trueNow() + offset;
