import { asError } from '../../../base/errors.js';
import type { MethodName, Params } from '../methods.js';
import { ask } from './daemon.js';
import { type Child, h, nodesOf } from './dom.js';
import { actions, button, message } from './parts.js';
import { refresh } from './state.js';

/** Reads what was typed into the field of a name. */
export type Typed = (name: string) => string;

interface FieldOptions {
  value?: string;
  hint?: string;
  placeholder?: string;
  type?: 'password' | 'search' | 'url';
  optional?: boolean;
}

export function field(name: string, label: string, { hint, optional, ...rest }: FieldOptions = {}): Child {
  const id = `field-${name}`;
  const described = { 'aria-describedby': hint && `${id}-hint`, autocomplete: 'off', spellcheck: 'false' };
  return h(
    'div',
    'field',
    h('label', { for: id }, label),
    h('input', { id, name, required: !optional, ...described, ...rest }),
    hint && h('p', { class: 'hint', id: `${id}-hint` }, hint),
  );
}

export function choice(name: string, label: string, options: Record<string, string>): Child {
  const id = `field-${name}`;
  const all = Object.entries(options).map(([value, text]) => h('option', { value }, text));
  return h('div', 'field', h('label', { for: id }, label), h('select', { id, name }, all));
}

export const checkbox = (name: string, label: string, required = false): Child =>
  h('label', 'tick', h('input', { type: 'checkbox', name, required }), label);

export function form(look: string, submit: (typed: Typed) => unknown, ...children: Child[]): HTMLFormElement {
  const onsubmit = (event: Event): void => {
    event.preventDefault();
    const data = new FormData(event.currentTarget as HTMLFormElement);
    submit((name) => (data.get(name) as string | null) ?? '');
  };
  return h('form', { class: look, onsubmit }, children);
}

function openDialog(title: Child, content: (close: () => void) => Child): HTMLDialogElement {
  for (const other of document.querySelectorAll('dialog')) other.remove();
  const dialog = h('dialog', { 'aria-labelledby': 'dialog-title' }, h('h2', { id: 'dialog-title' }, title));
  dialog.append(...nodesOf(content(() => dialog.close())));
  dialog.addEventListener('close', () => dialog.remove());
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}

export function tell(title: Child, ...content: Child[]): void {
  openDialog(title, (close) => [content, actions(button('Close', close))]);
}

export const tellFailure = (error: unknown): void =>
  tell('That did not work', h('p', '', message(asError(error).message)));

interface Question {
  title: Child;
  content: Child;
  submit: string;
  dangerous?: boolean;
  /** If it throws, the dialog stays open and says why. */
  run(typed: Typed): Promise<unknown>;
}

export function askUser(question: Question): void {
  const fault = h('p', { class: 'fault', role: 'alert' });
  const go = h('button', question.dangerous ? 'danger' : '', question.submit);
  let isWorking = false;
  const submit = async (typed: Typed): Promise<void> => {
    if (isWorking) return;
    isWorking = true;
    go.textContent = 'Working…';
    fault.textContent = '';
    try {
      await question.run(typed);
      dialog.close();
    } catch (error) {
      if (dialog.open) fault.replaceChildren(...nodesOf(message(asError(error).message)));
      else tellFailure(error);
    }
    isWorking = false;
    go.textContent = question.submit;
    await refresh();
  };
  const dialog = openDialog(question.title, (close) =>
    form('', submit, question.content, fault, actions(button('Cancel', close), go)),
  );
}

/** A handler that makes one call, and says so if it fails. */
export const calling =
  <M extends MethodName>(name: M, params: Params<M>) =>
  (): Promise<void> =>
    ask(name, params).then(refresh, tellFailure);
