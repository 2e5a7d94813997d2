// npm's solc behind as much of the native command line as ape and py-solc-x use.
const fs = require("node:fs");
const path = require("node:path");

const words = process.argv.slice(2);
const roots = words.filter((_, i) => ["--base-path", "--include-path"].includes(words[i - 1]));

function readImport(name) {
  const file = [...roots, "."].map((root) => path.resolve(root, name)).find(fs.existsSync);
  return file ? { contents: fs.readFileSync(file, "utf8") } : { error: "File not found" };
}

if (words.includes("--standard-json")) {
  const input = fs.readFileSync(0, "utf8");
  console.log(require("solc").compile(input, { import: readImport }));
} else if (words.includes("--version")) {
  console.log("solc, the solidity compiler commandline interface");
  console.log(`Version: ${require("solc").version()}`);
} else {
  console.log("Usage: solc --standard-json [--base-path DIR] [--include-path DIR]");
}
