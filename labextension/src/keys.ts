/**
 * Keep plain keys for the wizard's controls.
 *
 * A notebook takes them as commands, so typing "x" to find a column in a list would cut the cell.
 * Chords, Escape and Shift+Enter still reach JupyterLab.
 */
export function keepKeysInWizards(): void {
  const onKey = (event: KeyboardEvent): void => {
    const control = event.target;
    if (control instanceof Element && control.closest('.gw-wizard')) {
      const chord = event.ctrlKey || event.metaKey || event.altKey;
      const forLab = chord || event.key === 'Escape' || (event.shiftKey && event.key === 'Enter');
      // On the control itself, since a notebook's shortcuts match whatever has the focus.
      control.toggleAttribute('data-lm-suppress-shortcuts', !forLab);
    }
  };
  window.addEventListener('keydown', onKey, true);
}

/**
 * Ignore the second click of a double click on a button that removes its own line.
 *
 * By then the next line may have moved up under the pointer, and would be removed too.
 */
export function ignoreDoubleClicks(): void {
  const onClick = (event: MouseEvent): void => {
    const button = event.target;
    if (event.detail > 1 && button instanceof Element && button.closest('.gw-wizard .gw-once')) {
      event.stopPropagation();
    }
  };
  window.addEventListener('click', onClick, true);
}
