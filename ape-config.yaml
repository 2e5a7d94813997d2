name: peerwatt

dependencies:
  - name: openzeppelin
    npm: "@openzeppelin/contracts"
    version: 5.4.0
    config_override: {contracts_folder: .}

# scripts/tools/artifacts.py compiles the shipped artifacts with these same settings.
solidity:
  version: 0.8.39
  evm_version: shanghai # the latest that Ganache runs
  optimize: true
  optimization_runs: 200
  via_ir: true
  import_remapping: ["@openzeppelin/contracts=openzeppelin/5.4.0"]

ethereum:
  local: {default_provider: foundry}

foundry: {host: auto}
