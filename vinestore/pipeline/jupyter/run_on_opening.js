// A JupyterLab extension that runs vinestore's notebooks when they are opened. It has the form of a
// built extension, written out by hand: a container that gives JupyterLab one plugin.
// lab.py puts the code cells of each notebook before this text, as `expected`. A notebook with any
// other code is left alone, since opening a file must not run what someone else wrote into it.

const plugin = {
  id: "vinestore:run-on-opening",
  autoStart: true,
  activate(app) {
    const started = new WeakSet();

    async function runIfOurs() {
      const panel = app.shell.currentWidget;
      const code = expected[panel?.context?.path];
      if (!code || !panel.sessionContext) return;
      await panel.context.ready;
      await panel.sessionContext.ready;
      await panel.revealed;
      // The command acts on the current notebook, which may have changed meanwhile.
      if (started.has(panel) || app.shell.currentWidget !== panel) return;
      const present = [...panel.model.cells]
        .filter((cell) => cell.type === "code")
        .map((cell) => cell.sharedModel.getSource());
      if (JSON.stringify(present) !== JSON.stringify(code)) return;
      started.add(panel);
      const finished = app.commands.execute("notebook:run-all-cells");
      // Running all cells moves to the last one. The reader starts at the first.
      panel.content.activeCellIndex = 0;
      await finished;
      if (panel.content.activeCellIndex === 0) await panel.content.scrollToItem(0, "start");
    }

    app.restored.then(() => {
      app.shell.currentChanged.connect(runIfOurs);
      return runIfOurs();
    });
  },
};

window._JUPYTERLAB ??= {};
window._JUPYTERLAB["vinestore"] = {
  init() {},
  get: async () => () => ({ __esModule: true, default: plugin }),
};
