import { JupyterFrontEnd } from '@jupyterlab/application';
import { NotebookActions, NotebookPanel } from '@jupyterlab/notebook';
import { LabIcon } from '@jupyterlab/ui-components';

const COMMAND = 'groupwise-nb:open-wizard';
const CODE = 'import groupwise_nb as gw\n\nwizard = gw.wizard()';

// A Launcher tile in the Notebook row takes its picture from an address, not from an icon.
const FOREST_PLOT = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 24 24">
  <path d="M7 2v20" stroke="#8a8a8a" stroke-width="1" stroke-dasharray="2 1.6"/>
  <g stroke="#1f83c6" fill="#1f83c6" stroke-width="1.6" stroke-linecap="round">
    <path d="M2.5 6h11M8.5 12h9M11 18h10.5"/>
    <circle cx="8" cy="6" r="1.6"/><circle cx="13" cy="12" r="1.6"/><circle cx="16.2" cy="18" r="1.6"/>
  </g>
</svg>`;

export const ICON_URL = `data:image/svg+xml,${encodeURIComponent(FOREST_PLOT)}`;

/** Add the command that opens a new notebook with the wizard running, and return its id. */
export function addOpenCommand(app: JupyterFrontEnd): string {
  const icon = new LabIcon({ name: 'groupwise-nb:forest-plot', svgstr: FOREST_PLOT });
  app.commands.addCommand(COMMAND, {
    label: args => (args.isPalette ? 'New Groupwise Wizard' : 'Groupwise Wizard'),
    caption: 'Estimate treatment effects in subgroups, step by step',
    icon: args => (args.isPalette ? undefined : icon),
    execute: async (args): Promise<NotebookPanel> => {
      await app.serviceManager.ready;
      const kernels = app.serviceManager.kernelspecs.specs;
      // "python3" is the Python that JupyterLab runs in, where pip put this extension's package.
      const kernelName = kernels?.kernelspecs.python3 ? 'python3' : kernels?.default;
      const panel: NotebookPanel = await app.commands.execute('notebook:create-new', {
        cwd: args.cwd,
        kernelName
      });
      await Promise.all([panel.context.ready, panel.revealed]);
      panel.content.widgets[0].model.sharedModel.setSource(CODE);
      await panel.sessionContext.ready;
      await NotebookActions.run(panel.content, panel.sessionContext);
      return panel;
    }
  });
  return COMMAND;
}
