import { INotebookTracker } from '@jupyterlab/notebook';

/**
 * Answer a wizard's request for a new code cell, below the cell that shows that wizard.
 *
 * The cell is never run. Cancelling the event tells the wizard that it was inserted.
 */
export function insertCellsOnRequest(notebooks: INotebookTracker): void {
  document.addEventListener('groupwise-nb:insert', (event: Event): void => {
    const origin = event.target as Node;
    const source: unknown = (event as CustomEvent).detail;
    const notebook = notebooks.find(panel => panel.node.contains(origin))?.content;
    if (!notebook?.model || typeof source !== 'string') {
      return;
    }
    const below = notebook.widgets.findIndex(cell => cell.node.contains(origin)) + 1;
    notebook.model.sharedModel.insertCell(below, {
      cell_type: 'code',
      source,
      metadata: { trusted: true }
    });
    event.preventDefault();
    notebook.deselectAll();
    notebook.activeCellIndex = below;
    // A cell that is disposed before it scrolls into view rejects, and needs no scrolling.
    notebook.scrollToItem(below).then(
      () => notebook.activeCell?.node.focus(),
      () => undefined
    );
  });
}
