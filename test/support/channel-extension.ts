import * as api from "../../extension-api.ts";

// An extension that is built on the intercom's channels and outbox. It reports all that it hears as notifications.
export default function (pi) {
  let [channel, ui] = [];
  const early = [];
  const report = (event) => (ui ? ui.notify(`event ${JSON.stringify(event)}`) : early.push(event));
  const register = () =>
    channel ||
    pi.events.emit(api.INTERCOM_EXTENSION_REGISTER_EVENT, {
      namespace: "demo/v1",
      ownerEligible: true,
      onReady: (given) => {
        channel = given;
      },
      onEvent(event) {
        report(event);
        if (event.type === "message") throw new Error("This must harm nobody.");
      },
    });
  const stops = [
    pi.events.on(api.INTERCOM_EXTENSION_REGISTRY_READY_EVENT, register),
    pi.events.on(api.INTERCOM_OUTBOX_RESULT_EVENT, report),
  ];
  register();
  pi.on("session_start", (_, ctx) => {
    ui = ctx.ui;
    early.splice(0).forEach(report);
  });
  pi.on("session_shutdown", () => {
    for (const stop of stops) stop();
  });
  pi.registerCommand("channel", {
    async handler(args) {
      const [method, ...parameters] = JSON.parse(args);
      const call = async () => channel[method](...parameters);
      report({
        type: "called",
        ...(await call().then(
          (result) => ({ result }),
          ({ message }) => ({ error: message }),
        )),
      });
    },
  });
}
