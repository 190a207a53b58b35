// The entry file for both generations of OpenCode. Version 1 calls `server`, and version 2 calls `setup`.
import { IntercomPlugin } from "./v1.ts";
import { setup } from "./v2.ts";

export default { id: "pi-intercom", server: IntercomPlugin, setup };

/** The file that release 1.1.0 set up imports this name. */
export { IntercomPlugin };
