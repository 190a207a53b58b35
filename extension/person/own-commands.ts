/** The subcommands that are also commands, by their names as such. */
export const OWN_COMMANDS = {
  handover: { subcommand: "handover", description: "Hand this session's work to another" },
  alias: { subcommand: "alias", description: "Name this session" },
  "intercom-id": { subcommand: "id", description: "Put this session's address in the editor" },
  "intercom-pool": { subcommand: "pool", description: "Show or change the group of sessions that see each other" },
};
