import { ICodeCellModel } from '@jupyterlab/cells';
import { INotebookTracker, NotebookPanel } from '@jupyterlab/notebook';

const KEY = 'groupwise-nb';

/** What a wizard says in the metadata of the output that holds its static result. */
interface IStatic {
  part: string;
  cell: string;
  place: number;
  memory: string;
}

/**
 * Copy each wizard's document into the metadata of its cell.
 *
 * JupyterLab saves that with the notebook, and sends it back whenever the cell is run.
 */
export function rememberWizards(notebooks: INotebookTracker): void {
  notebooks.widgetAdded.connect((_, panel) => {
    panel.sessionContext.iopubMessage.connect((_, message) => {
      const { data, metadata } = message.content as { data?: any; metadata?: any };
      const about: IStatic | undefined = metadata?.[KEY];
      const cell = about?.part === 'static' ? codeCell(panel, about.cell) : undefined;
      if (!about || !cell) {
        return;
      }
      const documents = cell.getMetadata(KEY) ?? {};
      if (about.memory && documents[about.place] !== about.memory) {
        cell.setMetadata(KEY, { ...documents, [about.place]: about.memory });
      }
      // After the page is reloaded, JupyterLab no longer passes an update to its output.
      for (let at = 0; at < cell.outputs.length; at++) {
        const shown = cell.outputs.get(at).metadata[KEY] as IStatic | undefined;
        const same = shown?.part === 'static' && shown.place === about.place;
        if (same && JSON.stringify(shown) !== JSON.stringify(about)) {
          cell.outputs.set(at, { output_type: 'display_data', data, metadata });
        }
      }
    });
    void askForMissedChanges(panel);
  });
}

/**
 * Ask a running kernel to repeat each wizard's last update.
 *
 * The notebook is as it was last saved, and its wizards may have changed or finished a fit since.
 */
async function askForMissedChanges(panel: NotebookPanel): Promise<void> {
  await Promise.all([panel.context.ready, panel.sessionContext.ready]);
  const kernel = panel.sessionContext.session?.kernel;
  const cells = Array.from(panel.content.model?.cells ?? []);
  if (kernel && cells.some(cell => cell.sharedModel.getSource().includes('wizard'))) {
    kernel.createComm(KEY).open();
  }
}

function codeCell(panel: NotebookPanel, id: string): ICodeCellModel | undefined {
  const cells = Array.from(panel.content.model?.cells ?? []);
  return cells.find(cell => cell.id === id && cell.type === 'code') as ICodeCellModel | undefined;
}
