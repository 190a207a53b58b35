#!/usr/bin/env node
// For scripts that were written for the npm package of the same name. Its source is cli/compatible.ts.
import "./dist/compatible-cli.js";
