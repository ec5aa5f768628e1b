// Starts `locdsl lsp` for VS Code. Highlighting comes from loc.tmLanguage.json, and works without it.

const vscode = require("vscode");

let client;

exports.activate = async () => {
  let LanguageClient;
  try {
    ({ LanguageClient } = require("vscode-languageclient/node"));
  } catch {
    const fix = `run "npm install" in ${__dirname}, and reload the window`;
    vscode.window.setStatusBarMessage(`locdsl: to check models as you type, ${fix}`, 15000);
    return;
  }
  const command = vscode.workspace.getConfiguration("locdsl").get("path");
  const documentSelector = [{ language: "loc" }];
  client = new LanguageClient("locdsl", "locdsl", { command, args: ["lsp"] }, { documentSelector });
  await client.start();
};

exports.deactivate = () => client?.stop();
