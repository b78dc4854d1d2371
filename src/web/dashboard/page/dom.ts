// Pages are made of nodes, never of markup, so a name can only ever be text.

export type Child = Node | string | false | null | undefined | Child[];

const HANDLERS = ['onclick', 'onsubmit'] as const;

type Attributes = Record<string, string | number | boolean | undefined | ((event: Event) => unknown)>;

export function nodesOf(child: Child): Node[] {
  if (Array.isArray(child)) return child.flatMap(nodesOf);
  return child ? [typeof child === 'string' ? document.createTextNode(child) : child] : [];
}

function fill<E extends Element>(element: E, attributes: Attributes, children: Child): E {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === 'function') Object.assign(element, { [name]: value });
    else if (value !== undefined && value !== false) element.setAttribute(name, value === true ? '' : String(value));
  }
  element.append(...nodesOf(children));
  return element;
}

/** @param attributes A string is the class. */
export function h<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  attributes: Attributes | string = {},
  ...children: Child[]
): HTMLElementTagNameMap[Tag] {
  const given = typeof attributes === 'string' ? { class: attributes || undefined } : attributes;
  return fill(document.createElement(tag), given, children);
}

export function svg(tag: keyof SVGElementTagNameMap, attributes: Attributes, ...children: Child[]): SVGElement {
  return fill(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children);
}

const keyOf = (node: Node): string =>
  `${node.nodeName} ${node instanceof Element ? node.getAttribute('data-key') : ''}`;

function update(old: Node, fresh: Node): void {
  if (!(old instanceof Element && fresh instanceof Element)) {
    if (old.nodeValue !== fresh.nodeValue) old.nodeValue = fresh.nodeValue;
    return;
  }
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  if (old instanceof HTMLElement && fresh instanceof HTMLElement) for (const name of HANDLERS) copy(old, fresh, name);
  patch(old, [...fresh.childNodes]);
}

function copy<T, K extends keyof T>(to: T, from: T, key: K): void {
  to[key] = from[key];
}

/**
 * Makes the children of `parent` like `content`. It keeps the nodes that it can, and with them focus, selection and
 * typed text. A node is kept for one of the same tag and `data-key`.
 */
export function patch(parent: Element, content: Child): void {
  let next: ChildNode | null = parent.firstChild;
  const dropUntil = (end: Node | null): void => {
    while (next && next !== end) {
      const dropped: ChildNode = next;
      next = dropped.nextSibling;
      dropped.remove();
    }
  };
  for (const fresh of nodesOf(content)) {
    const key = keyOf(fresh);
    const isKeyed = fresh instanceof Element && fresh.hasAttribute('data-key');
    let kept: ChildNode | null = next;
    while (kept && keyOf(kept) !== key) kept = isKeyed ? kept.nextSibling : null;
    if (!kept) {
      parent.insertBefore(fresh, next);
      continue;
    }
    dropUntil(kept);
    update(kept, fresh);
    next = kept.nextSibling;
  }
  dropUntil(null);
}
