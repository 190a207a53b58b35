#!/usr/bin/env node
// For scripts that were written for the npm package of the same name. Its source is compat/cli.ts.
import "./dist/compatible-cli.js";
