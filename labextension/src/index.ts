import { JupyterFrontEnd, JupyterFrontEndPlugin } from '@jupyterlab/application';
import { ICommandPalette } from '@jupyterlab/apputils';
import { ILauncher } from '@jupyterlab/launcher';
import { INotebookTracker } from '@jupyterlab/notebook';

import { insertCellsOnRequest } from './insert';
import { ignoreDoubleClicks, keepKeysInWizards } from './keys';
import { addOpenCommand, ICON_URL } from './open';
import { rememberWizards } from './remember';

const plugin: JupyterFrontEndPlugin<void> = {
  id: 'groupwise-nb:wizard',
  description: 'Opens the groupwise-nb wizard, inserts its code and keeps its choices.',
  autoStart: true,
  requires: [INotebookTracker],
  optional: [ILauncher, ICommandPalette],
  activate: (
    app: JupyterFrontEnd,
    notebooks: INotebookTracker,
    launcher: ILauncher | null,
    palette: ICommandPalette | null
  ): void => {
    const command = addOpenCommand(app);
    launcher?.add({ command, category: 'Notebook', rank: 100, kernelIconUrl: ICON_URL });
    palette?.addItem({ command, category: 'Groupwise', args: { isPalette: true } });
    insertCellsOnRequest(notebooks);
    rememberWizards(notebooks);
    keepKeysInWizards();
    ignoreDoubleClicks();
  }
};

export default plugin;
