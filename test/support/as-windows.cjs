// Preloaded to take the code down its Windows branch on Linux. An abstract socket stands in for a named pipe: it too
// has no file, has one owner, dies with that owner, and can be opened by any user.
const net = require("node:net");
const { syncBuiltinESMExports } = require("node:module");

const translate = (options) =>
  options?.path?.startsWith("\\\\.\\pipe\\") ? { ...options, path: `\0${options.path.slice(9)}` } : options;
const { connect } = net;
const { listen } = net.Server.prototype;
net.connect = (options, ...rest) => connect(translate(options), ...rest);
net.Server.prototype.listen = function (options, ...rest) {
  return listen.call(this, translate(options), ...rest);
};
syncBuiltinESMExports();
// These choose their own behaviour by the platform as they load.
for (const name of ["node:child_process", "node:os", "node:fs/promises", "cross-spawn"]) require(name);
process.stdout;
process.stderr;
Object.defineProperty(process, "platform", { value: "win32" });
